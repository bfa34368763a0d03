//! Pictures and lines: what is drawn, read back from the SVG, and what is refused.

mod common;

use approx::assert_relative_eq;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use common::Folder;
use resvg::tiny_skia::Pixmap;

const SQUARE: &str = "[mesh]\nx = { points = [0, 1], cells = 8 }\ny = { points = [0, 1], cells = 8 }\n";
const CUBE: &str = "[mesh]\nx = { points = [0, 1], cells = 4 }\ny = { points = [0, 1], cells = 4 }\nz = { points = [0, 1], cells = 4 }\n";
const RAMP: &str = "[[boundary]]\ndirichlet = '100*x'\n";
/// What tells each pen's upper line from the others'.
const CONTOUR: &str = "stroke-width=\".7\"";
const OUTLINE: &str = "stroke-width=\"1.2\"";
const MESH: &str = "stroke-width=\".5\"";
const ARROW: &str = "stroke=\"#fff\" stroke-width=\"1\"";
/// The side of a square map.
const SIDE: f64 = 400.0;

fn solved(parts: &[&str], arguments: &str) -> Folder {
    let folder = Folder::new();
    folder.write("p.toml", parts.concat());
    folder.json(format!("solve p.toml {arguments}").trim_end());
    folder
}

/// The lines that a pen drew on the first panel that has any.
fn lines(svg: &str, pen: &str) -> Vec<Vec<[f64; 2]>> {
    let data = svg.split_once(&format!("{pen} d=\"")).map_or("", |(_, rest)| rest.split('"').next().unwrap());
    let line = |text: &str| {
        let numbers: Vec<f64> = text.split(' ').map(|number| number.parse().unwrap()).collect();
        numbers.as_chunks().0.to_vec()
    };
    data.split('M').skip(1).map(line).collect()
}

/// The colours at the two ends of the palette of magnitudes, and at its middle.
const LOWEST: [u8; 3] = [68, 1, 84];
const MIDDLE: [u8; 3] = [35, 144, 139];
const HIGHEST: [u8; 3] = [253, 231, 37];

/// The image of one panel.
struct Image(Pixmap);

impl Image {
    fn of_panel(svg: &str, title: &str) -> Self {
        let (_, panel) = svg.split_once(&format!("font-size=\"14\">{title}")).unwrap_or_else(|| panic!("no `{title}`"));
        let encoded = panel.split_once("base64,").unwrap().1.split('"').next().unwrap();
        Self(Pixmap::decode_png(&STANDARD.decode(encoded).unwrap()).unwrap())
    }

    /// The colour at these shares of the width and the height, from the bottom left.
    fn colour(&self, [right, up]: [f64; 2]) -> [u8; 3] {
        let column = right * f64::from(self.0.width() - 1);
        let row = (1.0 - up) * f64::from(self.0.height() - 1);
        let pixel = self.0.pixel(column.round() as u32, row.round() as u32).unwrap();
        [pixel.red(), pixel.green(), pixel.blue()]
    }

    #[track_caller]
    fn assert_colour(&self, at: [f64; 2], expected: [u8; 3]) {
        let found = self.colour(at);
        let is_near = found.iter().zip(expected).all(|(found, expected)| found.abs_diff(expected) <= 5);
        assert!(is_near, "the colour at {at:?} is {found:?}, not {expected:?}");
    }
}

/// The centres of the marks on all curves.
fn marks(svg: &str) -> Vec<[f64; 2]> {
    let centre = |circle: &str| [1, 3].map(|word| circle.split('"').nth(word).unwrap().parse().unwrap());
    svg.split("<circle").skip(1).map(centre).collect()
}

fn rows(csv: &str) -> Vec<Vec<Option<f64>>> {
    csv.lines().skip(1).map(|line| line.split(',').map(|cell| cell.parse().ok()).collect()).collect()
}

#[test]
fn by_default_contours_lie_at_round_values_and_regions_are_outlined() {
    let svg = solved(&[SQUARE, "[[mesh.block]]\nname = 'a'\nx = [0, 0.25]\n", RAMP], "-o u.svg").read("u.svg");
    let contours = lines(&svg, CONTOUR);
    assert!(contours.len() == 19 && svg.contains("contours of u, 5 apart"));
    for (line, level) in contours.iter().zip(1..) {
        assert!(line.iter().all(|point| (point[0] - SIDE * f64::from(level) / 20.0).abs() < 0.11), "{line:?}");
    }
    let is_border = |line: &&Vec<[f64; 2]>| line.iter().all(|point| point[0] == SIDE / 4.0);
    assert_eq!(lines(&svg, OUTLINE).iter().filter(is_border).count(), 8);
    assert!(lines(&svg, MESH).is_empty() && lines(&svg, ARROW).is_empty());
}

#[test]
fn every_key_of_a_picture_has_its_effect() {
    let asked = "[field.E]\nvalue = ['-u_x*(1 + x)', 0]\n[[picture]]\nfile = 'e.svg'\nfield = 'E'\nwindow = { x = [0.5, 1], y = [0, 0.5] }\n\
                 range = [0.1, 170]\nlog = true\ncontours = 4\narrows = true\nmesh = true\n";
    let svg = solved(&[SQUARE, RAMP, asked], "").read("e.svg");
    assert!(svg.contains(">|E|<") && svg.contains(">1e-1<") && svg.contains("values go up to 200"));
    let places: Vec<f64> = lines(&svg, CONTOUR).iter().map(|line| (line[0][0] / 10.0).round()).collect();
    assert_eq!(places, [5.0, 15.0, 25.0, 35.0]);
    let arrows = lines(&svg, ARROW);
    assert!(
        arrows.len() == 800
            && arrows.iter().step_by(2).all(|shaft| shaft[1][0] < shaft[0][0] && shaft[1][1] == shaft[0][1])
    );
    assert!(lines(&svg, MESH).iter().any(|side| side.iter().all(|point| point[0] == SIDE / 4.0)));
}

#[test]
fn the_field_lines_of_a_uniform_axial_field_crowd_outwards() {
    let problem = "[mesh]\ncoordinates = 'cylindrical'\nr = { points = [0, 1], cells = 4 }\nz = { points = [0, 1], cells = 4 }\n\
                   [equation]\noperator = 'curl-curl'\n[[boundary]]\ndirichlet = 'r/2'\n";
    let contours = lines(&solved(&[problem], "-o a.svg").read("a.svg"), CONTOUR);
    assert_eq!(contours.len(), 20);
    for (line, level) in contours.iter().zip(0..) {
        assert_relative_eq!((line[0][0] / SIDE).powi(2), (f64::from(level) + 0.5) / 20.0, epsilon = 2e-3);
    }
}

#[test]
fn a_small_device_in_a_big_box_fills_the_view_unless_the_box_matters() {
    let device = "[mesh]\nx = { points = [-50, -1, 1, 50], cells = 8 }\ny = { points = [-50, -1, 1, 50], cells = 8 }\n\
                  [[mesh.block]]\nname = 'wire'\nx = [-1, 1]\ny = [-1, 1]\n[region.wire]\nf = 1\n[[boundary]]\ndirichlet = 0\n";
    let is_whole = |arguments: &str| solved(&[device], arguments).read("u.svg").contains(">-40<");
    assert!(!is_whole("-o u.svg") && is_whole("-o u.svg --set boundary.0.dirichlet=x"));
}

#[test]
fn a_solid_shows_its_body_beside_its_slice_and_is_cut_open_if_its_outside_is_blank() {
    let svg = solved(&[CUBE, RAMP, "[[picture]]\nfile = 'u.svg'\nslice = { y = 1 }"], "").read("u.svg");
    assert!(svg.matches("<image").count() == 2 && svg.contains(">u on y = 1<") && !svg.contains("cut open"));
    let svg = solved(&[CUBE, "[equation]\nf = 1\n[[boundary]]\ndirichlet = 0"], "-o u.svg").read("u.svg");
    assert!(svg.contains(">u, cut open<") && svg.contains(">u on z = 0.5<"));
}

#[test]
fn a_transient_shows_its_histories_and_a_harmonic_problem_its_phase() {
    let time = "[equation]\nsigma = 1\n[time]\npoints = [0, 1]\nsteps = 4\n[result.heat]\nintegral = 'u'\n[output]\nprobes = [[0.5, 0.5]]";
    let svg = solved(&[SQUARE, RAMP, time], "-o u.svg").read("u.svg");
    assert!(svg.contains(">u at t = 1<") && svg.contains(">Probes<") && svg.contains(">heat<"));
    assert_eq!(svg.matches("<circle").count(), 10);
    let svg = solved(&[SQUARE, RAMP, "[equation]\nsigma = 1\n[harmonic]\nomega = 9"], "-o u.svg").read("u.svg");
    assert!(svg.contains(">amplitude of u<") && svg.contains(">phase (rad)<"));
}

#[test]
fn a_line_holds_u_and_the_fields_and_is_empty_outside_the_mesh() {
    let asked = "[[mesh.hole]]\nx = [0.375, 0.625]\ny = [0.375, 0.625]\n[field.E]\nvalue = ['-u_x', '-u_y']\n\
                 [[line]]\nfile = 'l.csv'\nfrom = [0, 0.5]\nto = [1.25, 0.5]\npoints = 6\n[[line]]\nfile = 'l.svg'\nfrom = [0, 0.5]\nto = [1, 0.5]\n";
    let folder = solved(&[SQUARE, RAMP, asked], "");
    assert!(folder.read("l.csv").starts_with("x,y,distance,u,E_x,E_y,E\n"));
    for (index, row) in rows(&folder.read("l.csv")).into_iter().enumerate() {
        let x = 0.25 * index as f64;
        assert_relative_eq!(row[2].unwrap(), x);
        if [2, 5].contains(&index) {
            assert_eq!(row[3..], [None; 4]);
        } else {
            let found: Vec<f64> = row[3..].iter().flatten().copied().collect();
            assert_relative_eq!(found[..], [100.0 * x, -100.0, 0.0, 100.0], epsilon = 1e-6);
        }
    }
    assert_eq!(lines(&folder.read("l.svg"), "stroke-dasharray=\"none\"").len(), 2);
}

#[test]
fn a_harmonic_line_has_a_column_for_each_part() {
    let problem = "[mesh]\nx = { points = [0, 1], cells = 2 }\n[harmonic]\nomega = 1\n[[boundary]]\ndirichlet = { sin = 3, cos = 4 }\n\
                   [field.square]\nvalue = 'u^2'\n[[line]]\nfile = 'l.csv'\nfrom = [0]\nto = [1]\n";
    let csv = solved(&[problem], "").read("l.csv");
    assert!(csv.starts_with("x,distance,u_sin,u_cos,amplitude,phase,square,square_sin,square_cos\n"), "{csv}");
    let last: Vec<f64> = rows(&csv)[199].iter().flatten().copied().collect();
    assert_relative_eq!(last[..], [1.0, 1.0, 3.0, 4.0, 5.0, 4f64.atan2(3.0), 12.5, 0.0, 0.0], epsilon = 1e-9);
}

#[test]
fn mistakes_are_refused_before_anything_is_solved_or_written() {
    let cases = [
        ("[[picture]]\nfile = 'a.png'\nfield = 'flax'", 2, "`flux`"),
        ("[[picture]]\nfile = 'a.csv'", 2, "picture.0.file"),
        ("[[picture]]\nfield = 'u'", 2, "`file` is missing"),
        ("[[picture]]\nfile = 'a.png'\nwindow = { x = [2, 3] }", 2, "outside the mesh"),
        ("[[picture]]\nfile = 'a.png'\nwindow = { z = [0, 1] }", 2, "unknown key `z`"),
        ("[[picture]]\nfile = 'a.png'\nrange = [1, 1]", 2, "increasing"),
        ("[[picture]]\nfile = 'a.png'\nrange = [0, 1]\nlog = true", 2, "above zero"),
        ("[[picture]]\nfile = 'a.png'\nslice = { z = 0 }", 2, "3D"),
        ("[[picture]]\nfile = 'a.png'\n[[picture]]\nfile = 'a.png'", 2, "rename"),
        ("[[picture]]\nfile = 'missing/a.png'", 1, "cannot be written"),
        ("[[line]]\nfile = 'u.csv'\nfrom = [0, 0]\nto = [1, 1]", 2, "another name"),
        ("[[line]]\nfile = 'a.csv'\nfrom = [2, 2]\nto = [3, 3]", 2, "outside the mesh"),
        ("[[line]]\nfile = 'a.csv'\nfrom = [0, 0]\nto = [0, 0]", 2, "same point"),
        ("[[line]]\nfile = 'a.csv'\nfrom = [0, 0]\nto = [1, 1]\npoints = 1", 2, "from 2"),
    ];
    for (section, code, words) in cases {
        let folder = Folder::new();
        folder.write("p.toml", [SQUARE, RAMP, section].concat());
        let run = folder.run("solve p.toml -o u.csv");
        assert!(run.code == code && run.err.contains(words), "{section}: {}", run.err);
        assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}

#[test]
fn a_component_or_a_material_is_drawn_by_its_name() {
    let asked = "[equation]\nlambda = 3\n[[line]]\nfile = 'l.csv'\nfrom = [0, 0]\nto = [1, 1]\nfield = ['flux_x', 'lambda']\n[output]\nfield = 'u_x'";
    let folder = solved(&[SQUARE, RAMP, asked], "-o u.svg");
    let last: Vec<f64> = rows(&folder.read("l.csv"))[199].iter().flatten().copied().collect();
    assert_relative_eq!(last[3..], [-300.0, 3.0], epsilon = 1e-5);
    assert!(folder.read("u.svg").contains(">u_x<"));
}

#[test]
fn magnetics_shows_b_with_field_lines_or_beside_the_currents() {
    let bar = "[magnetics]\n[[mesh.block]]\nname = 'bar'\nx = [0.25, 0.5]\ny = [0.25, 0.5]\n[region.bar]\n";
    let svg = solved(&[SQUARE, bar, "current = 1"], "-o b.svg").read("b.svg");
    assert!(svg.contains(">|B| (T)<") && svg.contains(">field lines") && lines(&svg, CONTOUR).len() >= 20);
    let plate = "[[mesh.block]]\nname = 'plate'\nx = [0.25, 0.75]\ny = [0.5, 0.75]\nz = [0.25, 0.75]\n\
                 [region.plate]\nconductivity = 1e6\n[harmonic]\nfrequency = 1";
    let svg = solved(&[CUBE, bar, "current_density = [0, 0, 1]\n", plate], "-o b.svg").read("b.svg");
    let titles = [">peak |J| (A/m^2)<", ">peak |J| (A/m^2), without the windings<", ">peak |B| (T) on "];
    assert!(titles.iter().all(|title| svg.contains(title)) && !lines(&svg, ARROW).is_empty());
}

#[test]
fn modes_make_a_sheet_and_an_adaptive_page_shows_how_it_went() {
    let held = "[[boundary]]\ndirichlet = 0\n";
    let svg = solved(&[SQUARE, held, "[modes]\ncount = 4"], "-o m.svg").read("m.svg");
    assert!(svg.matches("<image").count() == 4 && svg.contains(">mode 1: eigenvalue 19.9"));
    let adapted = "[equation]\nf = 1\n[adapt]\ntolerance = 0.1\n[result.heat]\nintegral = 'u'";
    let page = solved(&[SQUARE, "shape = 'triangle'\n", held, adapted], "-o a.html").read("a.html");
    assert!(
        [">Estimated error<", ">The final mesh", "font-size=\"14\">heat<"].iter().all(|title| page.contains(title))
    );
    assert!(lines(&page, MESH).len() > 208);
}

#[test]
fn colours_follow_the_solution_in_a_plane_and_on_a_slice() {
    let asked =
        "[[boundary]]\ndirichlet = '50*(x + z)'\n[[picture]]\nfile = 'u.svg'\nslice = { y = 0.3 }\nrange = [0, 100]";
    let slice = Image::of_panel(&solved(&[CUBE, asked], "").read("u.svg"), "u on y = 0.3<");
    let plane =
        Image::of_panel(&solved(&[SQUARE, "[[boundary]]\ndirichlet = '50*(x + y)'"], "-o u.svg").read("u.svg"), "u<");
    for image in [plane, slice] {
        image.assert_colour([0.0, 0.0], LOWEST);
        image.assert_colour([0.2, 0.8], MIDDLE);
        image.assert_colour([0.9, 0.1], MIDDLE);
        image.assert_colour([1.0, 1.0], HIGHEST);
    }
}

#[test]
fn a_harmonic_picture_has_the_known_amplitude_and_phase() {
    // The amplitude is 5 x, and the phase a quarter of a period.
    let problem = "[harmonic]\nomega = 1\n[[boundary]]\ndirichlet = { sin = 0, cos = '5*x' }\n\
                   [[picture]]\nfile = 'u.svg'\nrange = [0, 10]";
    let svg = solved(&[SQUARE, problem], "").read("u.svg");
    let amplitude = Image::of_panel(&svg, "amplitude of u<");
    amplitude.assert_colour([0.0, 0.5], LOWEST);
    amplitude.assert_colour([1.0, 0.5], MIDDLE);
    // This is the cyclic palette's colour three quarters of the way from -pi to pi.
    Image::of_panel(&svg, "phase (rad)<").assert_colour([0.5, 0.5], [184, 92, 78]);
}

#[test]
fn a_history_has_the_known_values() {
    // Crank-Nicolson gives u = t^2 exactly.
    let problem = "[equation]\nsigma = 1\nf = '2*t'\n[time]\npoints = [0, 1]\nsteps = 4\ninitial = 0\n\
                   scheme = 'crank-nicolson'\n[output]\nprobes = [[0.5, 0.5]]";
    let marks = marks(&solved(&[SQUARE, problem], "-o u.svg").read("u.svg"));
    assert_eq!(marks.len(), 5);
    for (mark, t) in marks.iter().zip([0.0, 0.25, 0.5, 0.75, 1.0]) {
        let shares = [0, 1].map(|axis| (mark[axis] - marks[0][axis]) / (marks[4][axis] - marks[0][axis]));
        assert_relative_eq!(shares[..], [t, t * t], epsilon = 1e-3);
    }
    assert!(marks[4][1] < marks[0][1], "a rising value must be drawn upwards");
}

#[test]
fn the_second_mode_of_a_rectangle_has_opposite_halves() {
    let arguments = "--set mesh.x.points=[0,2] -o m.svg";
    let svg = solved(&[SQUARE, "[[boundary]]\ndirichlet = 0\n[modes]\ncount = 2"], arguments).read("m.svg");
    let image = Image::of_panel(&svg, "mode 2:");
    // A mode's sign is arbitrary, so either half may be the red one.
    let (red, blue) = if image.colour([0.25, 0.5])[0] > 100 { (0.25, 0.75) } else { (0.75, 0.25) };
    image.assert_colour([red, 0.5], [168, 28, 44]);
    image.assert_colour([0.5, 0.5], [244, 244, 242]);
    image.assert_colour([blue, 0.5], [33, 76, 156]);
}

#[test]
fn the_field_of_a_current_sheet_is_drawn_at_its_known_size() {
    // Between two flux walls, |B| = mu0 J |x - 1/2|, which is 1 T at the walls.
    let problem = "[magnetics]\n[[mesh.block]]\nname = 'sheet'\nx = [0, 1]\n[region.sheet]\ncurrent_density = '2/mu0'\n\
                   [discretization]\norder = 2\n[[boundary]]\non = ['ymin', 'ymax']\nflux = 'normal'\n\
                   [[picture]]\nfile = 'b.svg'\nrange = [0, 1]";
    let image = Image::of_panel(&solved(&[SQUARE, problem], "").read("b.svg"), "|B| (T)<");
    image.assert_colour([0.0, 0.5], HIGHEST);
    image.assert_colour([0.25, 0.5], MIDDLE);
    image.assert_colour([0.5, 0.5], LOWEST);
}
