//! The solution as pictures: which panels there are, and what is on each.

use super::canvas::{Canvas, at_peak};
use super::palette::Palette;
use super::scale::Scale;
use super::scene::{Scene, extremes, potential};
use super::{Bar, Curve, Panel, Pen, Picture, body, plane};
use crate::analysis::Snapshot;
use crate::analysis::report::Mode;
use crate::error::Result;
use crate::formula::Expr;
use crate::mesh::locate::Location;
use crate::physics::symbols::{U_PARTS, U_RATE};
use crate::physics::{Field, Listing, NAME, Regime, Signal};
use crate::text::show_number;
use std::f64::consts::PI;

const DEFAULT_CONTOURS: usize = 20;
/// A body is cut open if the values on its surface span less than this share of those on its slice.
const LEAST_SURFACE_RANGE: f64 = 0.25;
/// How far across a body its modes are cut. Half of them are zero on the plane through the middle.
const MODE_SLICE: f64 = 0.57;
const MOST_MODES: usize = 24;

/// What the colours of a field stand for.
pub fn quantity_name(scene: &Scene, field: &Field) -> String {
    let name = if field.is_vector { format!("|{}|", field.name) } else { field.name.clone() };
    let name = match (scene.snapshot.regime().is_harmonic(), scene.sampler.oscillates(field)) {
        (_, true) if field.is_vector => format!("peak {name}"),
        (_, true) => format!("amplitude of {name}"),
        (true, false) => format!("mean {name}"),
        (false, false) => name,
    };
    if field.unit.is_empty() { name } else { format!("{name} ({})", field.unit) }
}

/// The phase of a harmonic scalar field at each location. It is NaN where the amplitude is zero.
pub fn phases(scene: &Scene, field: &Field, locations: &[Location]) -> Vec<f64> {
    let signals = scene.sampler.sample(field, locations).into_iter();
    signals.map(|own| if own.sin == 0.0 && own.cos == 0.0 { f64::NAN } else { own.cos.atan2(own.sin) }).collect()
}

pub fn has_phase(scene: &Scene, field: &Field) -> bool {
    !field.is_vector && scene.sampler.oscillates(field)
}

/// The values whose contours are drawn. Field lines are drawn at one instant, since the contours of an amplitude are
/// not field lines.
pub fn potential_values(scene: &Scene, potential: &Field, locations: &[Location]) -> Vec<f64> {
    match scene.snapshot.requests.vocabulary.field_lines {
        Some(_) => at_peak(&scene.sampler.sample(potential, locations), scene.sampler.oscillates(potential)),
        None => scene.sampler.sizes(potential, locations),
    }
}

pub fn modes(snapshot: &Snapshot) -> Vec<&Field> {
    let mode = |number: usize| snapshot.requests.field(&format!("mode_{number}"));
    (1..).map_while(mode).filter(|field| field.listing != Listing::User).collect()
}

/// The current density of a magnetic problem.
fn currents(snapshot: &Snapshot) -> Option<&Field> {
    snapshot.requests.field("J").filter(|field| field.listing == Listing::Physical)
}

/// The field that arrows show: this one if it is a vector, and otherwise the physics' own vector field.
fn arrows_for<'a>(snapshot: &'a Snapshot, field: &'a Field) -> Option<&'a Field> {
    [field].into_iter().chain(&snapshot.requests.vocabulary.fields).find(|field| field.is_vector)
}

struct Painter<'a> {
    scene: &'a Scene<'a>,
    picture: &'a Picture,
}

/// A canvas, and the end of its title, such as " on z = 0.5".
type View = (Canvas, String);

impl Painter<'_> {
    fn title(&self, name: &str, place: &str) -> String {
        match self.scene.snapshot.regime() {
            Regime::Transient => format!("{name}{place} at t = {}", show_number(self.scene.snapshot.time, 5)),
            _ => format!("{name}{place}"),
        }
    }

    fn zones_with(&self, field: &Field) -> Vec<bool> {
        let mut zones = vec![false; self.scene.is_air.len()];
        for border in &self.scene.borders {
            zones[border.zone] = true;
        }
        (0..zones.len()).map(|zone| zones[zone] && !self.scene.sampler.vanishes_in(field, zone)).collect()
    }

    /// The value that colours each pixel. It is NaN in zones where the field cannot exist, as a current cannot in air.
    fn values(&self, canvas: &Canvas, field: &Field) -> Vec<f64> {
        let has_field = self.zones_with(field);
        let zones = &self.scene.mesh().zones;
        canvas.measure(|locations| {
            let sizes = self.scene.sampler.sizes(field, locations).into_iter().zip(locations);
            let size = |size: f64| if self.picture.log { size.abs() } else { size };
            sizes.map(|(own, at)| if has_field[zones[at.cell] as usize] { size(own) } else { f64::NAN }).collect()
        })
    }

    fn slice(&self, share: f64) -> View {
        let scene = self.scene;
        let picture = self.picture;
        let (axis, position) = scene.slice(picture, share);
        let place = scene.axis_names().get(axis).map(|name| format!(" on {name} = {}", show_number(position, 5)));
        (plane::canvas(scene, scene.window(picture), (axis, position), picture.mesh), place.unwrap_or_default())
    }

    /// A view of the zones that have the field, without the air. It is cut open if there is little to see on the
    /// outside.
    fn body(&self, field: &Field, slice: &Canvas, share: f64) -> View {
        let scene = self.scene;
        let picture = self.picture;
        let solid: Vec<bool> =
            self.zones_with(field).iter().zip(&scene.is_air).map(|(has, is_air)| *has && !is_air).collect();
        let zones = if solid.contains(&true) { solid } else { vec![true; solid.len()] };
        let view = |cut| body::canvas(scene, &zones, scene.window(picture), cut, picture.mesh);
        let spread = |canvas: &Canvas| {
            let some: Vec<Location> = canvas.pixels.iter().flatten().step_by(37).map(|pixel| pixel.location).collect();
            let [low, high] = extremes(scene.sampler.sizes(field, &some));
            (high - low).max(0.0)
        };
        let whole = view(None);
        if scene.is_air.contains(&true) || spread(&whole) >= LEAST_SURFACE_RANGE * spread(slice) {
            return (whole, String::new());
        }
        (view(Some(scene.slice(picture, share))), ", cut open".to_owned())
    }

    /// A view of the conductors with induced currents alone, if there are windings too. Windings would hide them, and
    /// dominate the range of colours.
    fn without_windings(&self, currents: &Field) -> Option<View> {
        let scene = self.scene;
        let conductors = self.zones_with(currents);
        let is_induced = |zone: usize| {
            let names = currents.components.iter().flat_map(Expr::variables).filter(|variable| variable.symbol == NAME);
            let signals: Vec<Signal> =
                names.map(|name| scene.snapshot.requests.vocabulary.meaning(name.component, zone)).collect();
            let mut parts = signals.iter().flat_map(Signal::parts);
            parts.any(|part| [U_PARTS[0], U_PARTS[1], U_RATE].into_iter().any(|symbol| part.uses(symbol)))
        };
        let induced: Vec<bool> = (0..conductors.len()).map(|zone| conductors[zone] && is_induced(zone)).collect();
        (induced.contains(&true) && induced != conductors).then(|| {
            let canvas = body::canvas(scene, &induced, scene.window(self.picture), None, self.picture.mesh);
            (canvas, ", without the windings".to_owned())
        })
    }

    /// Draws the same contours on every view, and says what they are. `colours` are the values of `field`.
    fn add_contours(&self, views: &mut [View], potential: &Field, field: &Field, colours: &[Vec<f64>]) -> String {
        let scene = self.scene;
        let picture = self.picture;
        let measure = |view: &View| view.0.measure(|locations| potential_values(scene, potential, locations));
        let are_field_lines = scene.snapshot.requests.vocabulary.field_lines.is_some();
        let is_coloured = field.name == potential.name;
        let values: Vec<Vec<f64>> = if is_coloured { colours.to_vec() } else { views.iter().map(measure).collect() };
        let [least, most] = extremes(values.iter().flatten().copied());
        if most - least <= 1e-9 * most.abs().max(least.abs()) || picture.contours == Some(0) {
            return String::new();
        }
        let usual = Picture::default();
        let range = Bar::fitted(values.iter().flatten().copied(), if is_coloured { picture } else { &usual }).values;
        let (mut levels, step) = match picture.contours.or(are_field_lines.then_some(DEFAULT_CONTOURS)) {
            Some(count) => range.even_levels(count),
            None => range.round_levels(DEFAULT_CONTOURS as f64),
        };
        // A level at the very end of the range would only trace a Dirichlet boundary.
        levels.retain(|level| range.is_logarithmic() || (level - least).min(most - level) > 0.01 * step);
        for ((canvas, _), values) in views.iter_mut().zip(&values) {
            let labelled = is_coloured && picture.contours.is_none() && canvas.axes.is_some();
            canvas.add_contours(values, &levels, Pen::Contour, labelled);
        }
        match (are_field_lines, range.is_logarithmic()) {
            (true, _) => "field lines".to_owned(),
            (false, true) => format!("contours of {}", quantity_name(scene, potential)),
            (false, false) => {
                format!("contours of {}, {} apart", quantity_name(scene, potential), show_number(step, 3))
            }
        }
    }

    /// A field on several views, with one range of colours.
    fn maps(&self, field: &Field, mut views: Vec<View>) -> Vec<Panel> {
        let scene = self.scene;
        let picture = self.picture;
        let values: Vec<Vec<f64>> = views.iter().map(|view| self.values(&view.0, field)).collect();
        let bar = Bar::fitted(values.iter().flatten().copied(), picture);
        let potential = potential(scene.snapshot);
        let mut captions = Vec::new();
        if let Some(potential) = &potential {
            captions.push(self.add_contours(&mut views, potential, field, &values));
        }
        // With no lines to show which way a field goes, arrows do.
        let has_arrows = picture.arrows.unwrap_or(potential.is_none() && field.is_vector);
        if has_arrows && let Some(arrows) = arrows_for(scene.snapshot, field) {
            for view in views.iter_mut() {
                view.0.add_arrows(scene, arrows);
            }
            captions.push(format!("arrows of {}", arrows.name));
        }
        if scene.window(picture) != scene.whole
            && picture.window == [None; 3]
            && views.iter().any(|view| view.0.axes.is_some())
        {
            captions.push("the mesh reaches beyond this view".to_owned());
        }
        captions.retain(|caption| !caption.is_empty());
        let name = quantity_name(scene, field);
        let paint = |((canvas, place), values): (View, &Vec<f64>)| {
            canvas.paint(self.title(&name, &place), values, bar, captions.join("; "))
        };
        views.into_iter().zip(&values).map(paint).collect()
    }

    fn colour_maps(&self, field: &Field) -> Vec<Panel> {
        let scene = self.scene;
        let slice = self.slice(0.5);
        let is_solid = scene.mesh().dimension == 3;
        let currents =
            currents(scene.snapshot).filter(|own| self.picture.field.is_none() && self.zones_with(own).contains(&true));
        let mut panels = match currents {
            Some(currents) if is_solid => {
                let painter = Painter { picture: &Picture { range: None, ..self.picture.clone() }, scene };
                let mut panels = painter.maps(currents, vec![self.body(currents, &slice.0, 0.5)]);
                if let Some(view) = self.without_windings(currents) {
                    panels.extend(painter.maps(currents, vec![view]));
                }
                [panels, self.maps(field, vec![slice.clone()])].concat()
            }
            _ if is_solid => self.maps(field, vec![self.body(field, &slice.0, 0.5), slice.clone()]),
            Some(currents) if scene.snapshot.regime() != Regime::Steady && self.picture.range.is_none() => {
                [self.maps(field, vec![slice.clone()]), self.maps(currents, vec![slice.clone()])].concat()
            }
            _ => self.maps(field, vec![slice.clone()]),
        };
        if has_phase(scene, field) {
            let (canvas, place) = slice;
            let values = canvas.measure(|locations| phases(scene, field, locations));
            let bar = Bar::plain(Palette::Cyclic, [-PI, PI]);
            panels.push(canvas.paint(self.title("phase (rad)", &place), &values, bar, String::new()));
        }
        panels
    }

    /// One view serves all the modes, since they share their boundary conditions.
    fn view_of_modes(&self, highest: &Field) -> View {
        let slice = self.slice(MODE_SLICE);
        let is_flat = self.scene.mesh().dimension == 2 || self.picture.slice.is_some();
        if is_flat { slice } else { self.body(highest, &slice.0, MODE_SLICE) }
    }

    fn mode(&self, field: &Field, (mut canvas, place): View, title: String) -> Panel {
        let values = self.values(&canvas, field);
        let size = extremes(values.iter().map(|value| value.abs()))[1].max(0.0);
        let bar = Bar::plain(Palette::Signed, self.picture.range.unwrap_or([-size, size]));
        let (levels, _) = bar.values.even_levels(self.picture.contours.unwrap_or(10));
        canvas.add_contours(&values, &levels, Pen::DarkContour, false);
        canvas.paint(title + &place, &values, bar, String::new())
    }

    /// The locations at which a 1D solution is plotted between `from` and `to`, in ascending order.
    fn curve_locations(&self, from: f64, to: f64) -> Vec<Location> {
        const MOST_CELLS: usize = 4000;
        const ENOUGH_POINTS: usize = 2000;
        let mesh = self.scene.mesh();
        let is_seen = |&cell: &usize| {
            let [low, high] = extremes(mesh.cell_points(cell).map(|at| at[0]));
            low < to && high > from
        };
        let mut cells: Vec<usize> = (0..mesh.cell_count()).filter(is_seen).collect();
        cells.sort_by(|&a, &b| mesh.centre(a)[0].total_cmp(&mesh.centre(b)[0]));
        let steps = (ENOUGH_POINTS / cells.len().max(1)).clamp(1, 32);
        if cells.len() > MOST_CELLS {
            let last = cells[cells.len() - 1];
            let stride = cells.len().div_ceil(MOST_CELLS);
            cells = cells.into_iter().step_by(stride).chain([last]).collect();
        }
        let mut locations = Vec::new();
        for cell in cells {
            let runs_back = mesh.frame(cell, [0.5, 0.0, 0.0]).determinant() < 0.0;
            let shares = (0..=steps).map(|step| (if runs_back { steps - step } else { step }) as f64 / steps as f64);
            locations.extend(shares.map(|share| Location { cell, reference: [share, 0.0, 0.0] }));
        }
        locations
    }

    fn curves(&self, field: &Field) -> Vec<Panel> {
        let scene = self.scene;
        let picture = self.picture;
        let [from, to] = scene.window(picture).map(|corner| corner[0]);
        let locations = self.curve_locations(from, to);
        let panel = |name: &str, values: Vec<f64>, log: bool, range: Option<[f64; 2]>| {
            let places = locations.iter().map(|at| scene.position(at.cell, at.reference)[0]);
            let points = places.zip(values).map(|(x, value)| [x, if log { value.abs() } else { value }]).collect();
            let curves = vec![Curve { name: String::new(), points, ..Curve::default() }];
            let mut panel =
                Panel::of_curves(&self.title(name, ""), [scene.axis_names()[0], name], [false, log], curves);
            if let Some((_, scales)) = &mut panel.axes {
                *scales =
                    [Scale::around([from, to], false), range.map_or(scales[1], |range| Scale::around(range, log))];
            }
            panel
        };
        // A vector along a line is one number, with its sign.
        let field = &Field { is_vector: field.components.len() > 1, ..field.clone() };
        let sizes =
            panel(&quantity_name(scene, field), scene.sampler.sizes(field, &locations), picture.log, picture.range);
        let phase =
            has_phase(scene, field).then(|| panel("phase (rad)", phases(scene, field, &locations), false, None));
        [sizes].into_iter().chain(phase).collect()
    }
}

fn chosen<'a>(snapshot: &'a Snapshot, picture: &Picture) -> &'a Field {
    let requests = &snapshot.requests;
    picture.field.as_ref().and_then(|name| requests.field(name)).unwrap_or(&requests.vocabulary.fields[0])
}

/// A scene with no more fields than one picture needs.
pub fn scene_for<'a>(snapshot: &'a Snapshot, picture: &Picture) -> Result<Scene<'a>> {
    let mut fields = vec![chosen(snapshot, picture)];
    if picture.arrows == Some(true) {
        fields.extend(arrows_for(snapshot, fields[0]));
    }
    if picture.field.is_none() {
        fields.extend(modes(snapshot).into_iter().take(MOST_MODES).chain(currents(snapshot)));
    }
    Scene::new(snapshot, &fields)
}

/// The cells on the picture's plane, coloured by their size.
pub fn mesh(scene: &Scene, picture: &Picture) -> Panel {
    let mesh = scene.mesh();
    let picture = &Picture { mesh: true, ..picture.clone() };
    if mesh.dimension == 1 {
        let size = |cell: usize| [mesh.centre(cell)[0], mesh.frame(cell, [0.5, 0.0, 0.0]).determinant().abs()];
        let mut points: Vec<[f64; 2]> =
            (0..mesh.cell_count()).step_by(mesh.cell_count().div_ceil(4000)).map(size).collect();
        points.sort_by(|a, b| a[0].total_cmp(&b[0]));
        let curves = vec![Curve { name: String::new(), points, ..Curve::default() }];
        return Panel::of_curves("The final mesh", [scene.axis_names()[0], "cell size"], [false, true], curves);
    }
    let (canvas, place) = Painter { scene, picture }.slice(0.5);
    let size = |at: &Location| mesh.frame(at.cell, at.reference).determinant().abs().powf(1.0 / mesh.dimension as f64);
    let sizes = canvas.measure(|locations| locations.iter().map(size).collect());
    let bar = Bar { palette: Palette::Pale, values: Scale::around(sizes.iter().copied(), true), beyond: [None; 2] };
    canvas.paint(format!("The final mesh{place}, by cell size"), &sizes, bar, String::new())
}

/// `found` are the modes that the solution has, if any.
pub fn panels(scene: &Scene, picture: &Picture, found: &[Mode]) -> Vec<Panel> {
    let painter = Painter { scene, picture };
    let is_line = scene.mesh().dimension == 1;
    let field = chosen(scene.snapshot, picture);
    let modes = modes(scene.snapshot);
    let is_asked = |mode: &Field| picture.field.as_ref().is_none_or(|name| *name == mode.name);
    if !modes.iter().any(|mode| is_asked(mode)) {
        return if is_line { painter.curves(field) } else { painter.colour_maps(field) };
    }
    let highest = modes.iter().take(MOST_MODES).rfind(|mode| is_asked(mode)).unwrap_or(&field);
    let view = if is_line { None } else { Some(painter.view_of_modes(highest)) };
    let panel = |(index, mode): (usize, &Field)| {
        let frequency = found.get(index).map(|mode| {
            format!(": eigenvalue {}, frequency {}", show_number(mode.eigenvalue, 5), show_number(mode.frequency, 5))
        });
        let title = format!("mode {}{}", index + 1, frequency.unwrap_or_default());
        match view.clone() {
            Some(view) => painter.mode(mode, view, title),
            None => Panel { title, ..painter.curves(mode).remove(0) },
        }
    };
    modes.into_iter().enumerate().filter(|pair| is_asked(pair.1)).take(MOST_MODES).map(panel).collect()
}
