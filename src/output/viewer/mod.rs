//! The part of the page in which a reader turns, cuts and zooms the body. `viewer.js` draws it from the data made here.
//!
//! The data's size does not follow the mesh's: surfaces are thinned to a budget, and a cut is coloured from a grid of samples.

mod skin;

use super::picture::Picture;
use super::picture::body::viewing_directions;
use super::picture::field::{has_phase, modes, phases, potential_values, quantity_name};
use super::picture::palette::Palette;
use super::picture::scene::{Scene, extremes, potential};
use crate::mesh::difference;
use crate::mesh::locate::Location;
use crate::parallel::Spread;
use crate::physics::Field;
use base64::Engine;
use rayon::prelude::*;
use serde_json::{Value, json};
use skin::{POSITION_STEPS, Skin, scaled};
use std::io::Write;

/// The steps into which a field's range is divided. Zero stands for no value.
const VALUE_STEPS: f64 = 65_535.0;
/// The bounds on the number of samples in the grid, and on the number of values of all fields together.
const FEWEST_SAMPLES: usize = 30_000;
const MOST_SAMPLES: usize = 300_000;
const MOST_GRID_VALUES: usize = 1_500_000;
const MOST_FIELDS: usize = 24;

/// Encodes numbers as zigzag varints of their successive differences, then compresses them and writes them as Base64.
fn packed(numbers: impl IntoIterator<Item = i32>) -> String {
    let mut bytes = Vec::new();
    let mut last = 0;
    for number in numbers {
        let step = number - std::mem::replace(&mut last, number);
        let mut folded = ((step << 1) ^ (step >> 31)) as u32;
        while folded >= 0x80 {
            bytes.push(folded as u8 | 0x80);
            folded >>= 7;
        }
        bytes.push(folded as u8);
    }
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::new(4));
    let compressed = encoder.write_all(&bytes).and_then(|()| encoder.finish()).expect("memory takes any write");
    base64::engine::general_purpose::STANDARD.encode(compressed)
}

/// Where the grid's planes cross an axis: half of them evenly, and half where the nodes are.
fn planes(scene: &Scene, axis: usize, count: usize) -> Vec<f64> {
    let points = &scene.sampler.space.points;
    let [low, high] = scene.whole.map(|corner| corner[axis]);
    let mut nodes: Vec<f64> = points.iter().step_by(points.len().div_ceil(20_000)).map(|point| point[axis]).collect();
    nodes.sort_by(f64::total_cmp);
    let shares = || (0..=count / 2).map(|plane| plane as f64 / (count / 2) as f64);
    let mut planes: Vec<f64> = shares().map(|share| low + share * (high - low)).collect();
    planes.extend(shares().map(|share| nodes[(share * (nodes.len() - 1) as f64) as usize]));
    planes.sort_by(f64::total_cmp);
    planes.dedup_by(|next, kept| *next - *kept < 1e-5 * (high - low));
    planes
}

/// The planes along each axis as the viewer measures them, and each crossing's place, the first axis running fastest.
fn grid(scene: &Scene, fields: usize) -> ([Vec<f64>; 3], Vec<Option<Location>>) {
    let samples = (20 * scene.sampler.space.len()).clamp(FEWEST_SAMPLES, MOST_SAMPLES).min(MOST_GRID_VALUES / fields);
    let planes = [0, 1, 2].map(|axis| planes(scene, axis, (samples as f64).cbrt() as usize));
    let [x, y, z] = &planes;
    let locate = |index: usize| {
        scene.sampler.space.locate([x[index % x.len()], y[index / x.len() % y.len()], z[index / (x.len() * y.len())]])
    };
    let locations = (0..x.len() * y.len() * z.len()).into_par_iter().map(locate).collect_vec();
    let shares = |axis: usize| planes[axis].iter().map(|&plane| scaled(scene.whole, [plane; 3])[axis]).collect();
    ([0, 1, 2].map(shares), locations)
}

fn channel(name: String, palette: Palette, values: Vec<f64>) -> Value {
    let [low, high] = extremes(values.iter().copied());
    let (low, step) = if low < high { (low, (high - low) / VALUE_STEPS) } else { (low.min(high.abs()), 0.0) };
    let code = |value: &f64| if value.is_finite() { 1 + ((value - low) / step).round() as i32 } else { 0 };
    json!({ "name": name, "low": low, "step": step, "palette": palette.stops(), "kind": format!("{palette:?}"), "values": packed(values.iter().map(code)) })
}

/// What a reader may colour by. Each has a value at the skin's corners, and then at the grid's samples inside the mesh.
fn channels(scene: &Scene, fields: &[&Field], locations: &[Location]) -> Vec<Value> {
    let mut channels = Vec::new();
    let modes = modes(scene.snapshot);
    for field in fields {
        let palette =
            if modes.iter().any(|mode| mode.name == field.name) { Palette::Signed } else { Palette::Magnitude };
        channels.push(channel(quantity_name(scene, field), palette, scene.sampler.sizes(field, locations)));
        if has_phase(scene, field) {
            channels.push(channel(
                format!("phase of {} (rad)", field.name),
                Palette::Cyclic,
                phases(scene, field, locations),
            ));
        }
    }
    channels
}

/// Returns the HTML of the interactive viewer for these fields of a 2D or 3D scene.
pub fn render(scene: &Scene, fields: &[&Field], picture: &Picture) -> String {
    let mut fields = fields.to_vec();
    fields.sort_by_key(|field| picture.field.as_ref() != Some(&field.name));
    fields.truncate(MOST_FIELDS);
    let mesh = scene.mesh();
    let skin = Skin::of(scene);
    let drawn = scene.drawn(scene.whole);
    let (planes, samples) = if mesh.dimension == 3 { grid(scene, fields.len()) } else { Default::default() };
    let locations: Vec<Location> = skin.locations.iter().chain(samples.iter().flatten()).copied().collect();
    let zone_of = |location: &Location| mesh.zones[location.cell] as i32;
    let zone = |(zone, regions): (usize, &Vec<usize>)| {
        let names: Vec<&str> = regions.iter().map(|&region| mesh.regions[region].name.as_str()).collect();
        json!({ "name": if names.is_empty() { "the rest".to_owned() } else { names.join(", ") }, "isAir": scene.is_air[zone] })
    };
    let has_field_lines = scene.snapshot.requests.vocabulary.field_lines.is_some();
    let field_lines = if has_field_lines { potential(scene.snapshot) } else { None };
    let (axis, position) = scene.slice(picture, 0.5);
    let data = json!({
        "axes": scene.axis_names(),
        "origin": drawn[0],
        "length": extremes(difference(drawn[1], drawn[0]))[1],
        "extent": scaled(drawn, drawn[1]),
        "window": scene.drawn(scene.window(picture)).map(|corner| scaled(drawn, corner)),
        "directions": if mesh.dimension == 3 { viewing_directions(scene) } else { [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]] },
        "slice": { "axis": axis, "at": scaled(drawn, [position; 3])[axis] },
        "zones": mesh.zone_regions.iter().enumerate().map(zone).collect::<Vec<Value>>(),
        "positionSteps": POSITION_STEPS,
        "points": ([0, 1, 2].map(|axis| packed(skin.points.iter().map(|point| point[axis])))),
        "pointZones": packed(skin.locations.iter().map(zone_of)),
        "triangles": packed(skin.triangles.iter().flatten().map(|&corner| corner as i32)),
        "planes": planes,
        "sampleZones": packed(samples.iter().map(|sample| sample.as_ref().map_or(-1, zone_of))),
        "channels": channels(scene, &fields, &locations),
        "fieldLines": field_lines.map(|field| channel(field.name.clone(), Palette::Magnitude, potential_values(scene, &field, &locations))),
    });
    // Without `<`, no name can end the script.
    let data = data.to_string().replace('<', "\\u003c");
    format!(
        "{}<script type=\"application/json\" id=\"viewer-data\">{data}</script>\n<script type=\"module\">\n{}{}</script>\n",
        include_str!("viewer.html"),
        include_str!("render.js"),
        include_str!("viewer.js")
    )
}
