//! Pictures. Each is drawn once, as SVG; a PNG is that SVG rendered with a built-in font.

mod bar;
pub mod body;
mod canvas;
pub mod charts;
mod contour;
pub mod field;
pub mod palette;
mod plane;
#[cfg_attr(not(feature = "pictures"), path = "no_raster.rs")]
mod raster;
mod request;
mod scale;
pub mod scene;
pub mod surface;
mod svg;

pub use request::Picture;
pub use svg::to_svg;

use super::file;
use crate::error::{Error, ErrorKind, Result};
use bar::Bar;
use contour::Polyline;
use scale::Scale;
use std::path::Path;

#[derive(Clone, Default)]
pub struct Curve {
    /// The name in the legend. It is empty if the curve needs none.
    pub name: String,
    /// A point that is not finite leaves a gap in the curve.
    pub points: Vec<[f64; 2]>,
    /// How far each point's bar reaches up and down. It is empty if there are none.
    pub error_bars: Vec<f64>,
}

impl Curve {
    /// The two ends of each error bar.
    fn bar_ends(&self) -> impl Iterator<Item = [[f64; 2]; 2]> {
        let with_bars =
            self.points.iter().zip(&self.error_bars).filter(|(point, bar)| point[1].is_finite() && **bar > 0.0);
        with_bars.map(|(&[x, y], bar)| [[x, y - bar], [x, y + bar]])
    }
}

#[derive(Clone, Copy)]
pub enum Pen {
    Mesh,
    Contour,
    /// A contour on light colours.
    DarkContour,
    Outline,
    Arrow,
}

#[derive(Clone)]
pub struct Label {
    pub at: [f64; 2],
    pub text: String,
}

/// An image with lines and words on it, which are placed from its top left corner.
#[derive(Clone)]
pub struct Map {
    size: [f64; 2],
    png: Vec<u8>,
    bar: Bar,
    strokes: Vec<(Pen, Vec<Polyline>)>,
    labels: Vec<Label>,
    caption: String,
}

#[derive(Clone)]
pub enum Content {
    Curves(Vec<Curve>),
    Map(Map),
}

/// One plot.
#[derive(Clone)]
pub struct Panel {
    pub title: String,
    /// The axes' names and ranges. A shaded body has no axes.
    pub axes: Option<([String; 2], [Scale; 2])>,
    pub content: Content,
}

impl Panel {
    /// Axes that fit the curves. A logarithmic one leaves out what is not positive.
    pub fn of_curves(title: &str, labels: [&str; 2], logarithmic: [bool; 2], mut curves: Vec<Curve>) -> Self {
        let drawable =
            |point: &[f64; 2]| (0..2).all(|axis| point[axis].is_finite() && (!logarithmic[axis] || point[axis] > 0.0));
        for point in curves.iter_mut().flat_map(|curve| &mut curve.points).filter(|point| !drawable(point)) {
            *point = [f64::NAN; 2];
        }
        let scales = [0, 1].map(|axis| {
            let points = curves.iter().flat_map(|curve| curve.points.iter().copied().chain(curve.bar_ends().flatten()));
            let scale = Scale::around(points.map(|point| point[axis]), logarithmic[axis]);
            if axis == 1 || logarithmic[axis] { scale.padded() } else { scale }
        });
        Self {
            title: title.to_owned(),
            axes: Some((labels.map(str::to_owned), scales)),
            content: Content::Curves(curves),
        }
    }
}

/// Writes panels side by side, as `.svg` or `.png`.
pub fn write(path: &Path, heading: &str, panels: &[Panel]) -> Result<()> {
    let svg = to_svg(heading, panels);
    if file::extension(path, &["svg", "png"])? == "svg" {
        return file::write_bytes(path, svg);
    }
    let failed = || {
        Error::new(
            ErrorKind::Output,
            format!("{}: the picture could not be rendered; write .svg instead", path.display()),
        )
    };
    file::write_bytes(path, raster::to_png(&svg).ok_or_else(failed)?)
}
