//! A grid of pixels, each of which is a probe of the solution, so that every element and curved cell is drawn as it is.

use super::contour::{self, Polyline};
use super::scale::Scale;
use super::scene::{Scene, extremes};
use super::{Bar, Content, Label, Map, Panel, Pen};
use crate::analysis::results::Harmonics;
use crate::fem::Coordinates;
use crate::mesh::locate::Location;
use crate::mesh::{Point, dot};
use crate::physics::Field;
use crate::sparse::C64;
use crate::text::show_number;

/// The distance between arrows, in the units of the drawing.
const ARROW_SPACING: f64 = 20.0;
/// Where a field has no value, or is zero by its nature, as a current is in air.
const BLANK: [u8; 3] = [232, 234, 237];

#[derive(Clone, Copy)]
pub struct Pixel {
    pub location: Location,
    /// The factor by which shading darkens the pixel's colour.
    pub light: f32,
    /// Whether the pixel lies on a silhouette or a crease of a body, which no contour crosses.
    pub is_edge: bool,
}

#[derive(Clone)]
pub struct Canvas {
    pub width: usize,
    /// Pixels for each unit of the drawing.
    pub density: f64,
    /// The pixels, row after row from the top. Those outside the mesh are `None`.
    pub pixels: Vec<Option<Pixel>>,
    /// The unit vectors that point right and up.
    pub directions: [Point; 2],
    /// The names and ranges of its sides. A body has none.
    pub axes: Option<([String; 2], [Scale; 2])>,
    pub strokes: Vec<(Pen, Vec<Polyline>)>,
    pub labels: Vec<Label>,
}

/// The values of an oscillating field at the instant when their sum of squares is largest. Any other field gives its
/// mean.
pub fn at_peak(signals: &[Harmonics], oscillates: bool) -> Vec<f64> {
    let squares = signals.iter().map(|signal| C64::new(signal.sin, signal.cos).powi(2));
    let turn = C64::cis(0.5 * squares.filter(|square| square.is_finite()).sum::<C64>().arg());
    signals
        .iter()
        .map(|signal| if oscillates { signal.sin * turn.re + signal.cos * turn.im } else { signal.mean })
        .collect()
}

impl Canvas {
    pub fn size(&self) -> [f64; 2] {
        [self.width, self.pixels.len() / self.width].map(|count| count as f64 / self.density)
    }

    /// Evaluates `measure` at each pixel's location. Pixels outside the mesh get NaN.
    pub fn measure(&self, measure: impl FnOnce(&[Location]) -> Vec<f64>) -> Vec<f64> {
        let locations: Vec<Location> = self.pixels.iter().flatten().map(|pixel| pixel.location).collect();
        let mut values = measure(&locations).into_iter();
        self.pixels.iter().map(|pixel| pixel.and_then(|_| values.next()).unwrap_or(f64::NAN)).collect()
    }

    /// Darkens the pixels at which one cell ends and another begins.
    pub fn darken_cell_sides(&mut self) {
        for index in 0..self.pixels.len() - self.width {
            let cell = |index: usize| self.pixels[index].map(|pixel| pixel.location.cell);
            let is_side = [1, self.width].iter().any(|step| cell(index + step) != cell(index));
            if is_side && let Some(pixel) = &mut self.pixels[index] {
                pixel.light *= 0.45;
            }
        }
    }

    /// Draws the lines on which `values` has these levels, and with `labelled` writes each level where there is room.
    pub fn add_contours(&mut self, values: &[f64], levels: &[f64], pen: Pen, labelled: bool) {
        let is_edge = |pixel: &Option<Pixel>| pixel.is_some_and(|pixel| pixel.is_edge);
        let values: Vec<f64> = values
            .iter()
            .zip(&self.pixels)
            .map(|(&value, pixel)| if is_edge(pixel) { f64::NAN } else { value })
            .collect();
        // A plateau that lies at a level, such as a conductor, would be covered in the contours of its rounding errors.
        let [low, high] = extremes(values.iter().copied());
        let raised: Vec<f64> = levels.iter().map(|level| level + 1e-7 * (high - low).max(0.0)).collect();
        let mut all = Vec::new();
        for (mut lines, level) in contour::trace(&values, self.width, &raised).into_iter().zip(levels) {
            lines.iter_mut().flatten().flatten().for_each(|at| *at = (*at + 0.5) / self.density);
            if labelled {
                self.label(&lines, show_number(*level, 7));
            }
            all.extend(lines);
        }
        self.strokes.insert(0, (pen, all));
    }

    fn label(&mut self, lines: &[Polyline], text: String) {
        /// A shorter line would be hidden by its label.
        const SHORTEST: f64 = 90.0;
        let size = self.size();
        let reach = [3.5 * text.len() as f64 + 4.0, 9.0];
        let length = |ends: &[[f64; 2]]| (ends[1][0] - ends[0][0]).hypot(ends[1][1] - ends[0][1]);
        let total = |line: &Polyline| line.windows(2).map(length).sum::<f64>();
        let Some(longest) = lines.iter().max_by(|a, b| total(a).total_cmp(&total(b))) else { return };
        let at_share = |share: f64| {
            let mut left = share * total(longest);
            let ends = longest.windows(2).find(|ends| {
                left -= length(ends);
                left < 0.0
            })?;
            Some([0, 1].map(|axis| ends[1][axis] + left / length(ends) * (ends[1][axis] - ends[0][axis])))
        };
        let is_free = |at: &[f64; 2]| {
            let is_inside = (0..2).all(|axis| (reach[axis]..size[axis] - reach[axis]).contains(&at[axis]));
            let is_apart = |other: &Label| (0..2).any(|axis| (other.at[axis] - at[axis]).abs() > 2.6 * reach[axis]);
            is_inside && self.labels.iter().all(is_apart)
        };
        let place = [0.4, 0.7, 0.2, 0.55, 0.85].into_iter().filter_map(at_share).find(is_free);
        if total(longest) > SHORTEST
            && let Some(at) = place
        {
            self.labels.push(Label { at, text });
        }
    }

    /// Draws arrows on an even grid. An arrow's length follows the square root of its vector's, so that weak ones still
    /// show their direction.
    pub fn add_arrows(&mut self, scene: &Scene, field: &Field) {
        let step = (ARROW_SPACING * self.density) as usize;
        let width = self.width;
        let on_grid = |index: &usize| index % width % step == step / 2 && index / width % step == step / 2;
        let (indices, locations): (Vec<usize>, Vec<Location>) = (0..self.pixels.len())
            .filter(on_grid)
            .filter_map(|index| Some((index, self.pixels[index]?.location)))
            .unzip();
        let parts = at_peak(&scene.sampler.sample(field, &locations), scene.sampler.oscillates(field));
        let mut vectors = Vec::new();
        for (own, location) in parts.chunks(field.components.len()).zip(&locations) {
            let mut vector: Point = std::array::from_fn(|axis| own.get(axis).copied().unwrap_or(0.0));
            if scene.snapshot.coordinates() == Coordinates::Polar {
                let phi = scene.mesh().frame(location.cell, location.reference).position[1];
                let turned = C64::new(vector[0], vector[1]) * C64::cis(phi);
                vector = [turned.re, turned.im, 0.0];
            }
            vectors.push(C64::new(dot(vector, self.directions[0]), -dot(vector, self.directions[1])));
        }
        let mut lengths: Vec<f64> = vectors.iter().map(|vector| vector.norm()).filter(|&length| length > 0.0).collect();
        lengths.sort_by(f64::total_cmp);
        let Some(&full) = lengths.get(lengths.len() * 9 / 10) else { return };
        let mut lines = Vec::new();
        for (index, vector) in indices.into_iter().zip(vectors).filter(|pair| pair.1.norm() > 1e-3 * full) {
            let centre = C64::new((index % width) as f64, (index / width) as f64) / self.density;
            let half = vector / vector.norm() * (0.42 * ARROW_SPACING * (vector.norm() / full).sqrt().clamp(0.3, 1.0));
            let barb = |turn: f64| centre + half - half * C64::from_polar(0.7, turn);
            lines.push([centre - half, centre + half].map(|at| [at.re, at.im]).to_vec());
            lines.push([barb(0.45), centre + half, barb(-0.45)].map(|at| [at.re, at.im]).to_vec());
        }
        self.strokes.push((Pen::Arrow, lines));
    }

    /// The finished panel, with a value for each pixel.
    pub fn paint(self, title: String, values: &[f64], bar: Bar, caption: String) -> Panel {
        let size = self.size();
        let mut colours = vec![None; self.pixels.len()];
        for ((target, pixel), &value) in colours.iter_mut().zip(&self.pixels).zip(values) {
            let Some(pixel) = pixel else { continue };
            let colour = if value.is_nan() { BLANK } else { bar.palette.colour(bar.values.share(value).max(0.0)) };
            *target = Some(colour.map(|channel| (f32::from(channel) * pixel.light) as u8));
        }
        let png = super::raster::encode(self.width, &colours).unwrap_or_default();
        let map = Map { size, png, bar, strokes: self.strokes, labels: self.labels, caption };
        Panel { title, axes: self.axes, content: Content::Map(map) }
    }
}
