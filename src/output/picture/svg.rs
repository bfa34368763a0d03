//! Panels as SVG.

use super::palette::{CURVES, Palette};
use super::scale::Scale;
use super::{Content, Curve, Panel};
use crate::output::table::escape;
use base64::Engine;

/// The room for a panel's axes, and the margins around them.
const FRAME: [f64; 2] = [480.0, 400.0];
const LEFT: f64 = 84.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 52.0;
const BAR: f64 = 96.0;
const LETTER: f64 = 7.0;
const LEGEND_ROWS: usize = 21;

/// A map's width and height: its true shape, unless that would be a sliver.
pub fn map_size(scales: &[Scale; 2]) -> [f64; 2] {
    let aspect = ((scales[1].high - scales[1].low) / (scales[0].high - scales[0].low)).clamp(0.08, 8.0);
    let width = FRAME[0].min(FRAME[1] / aspect);
    [width.round(), (width * aspect).round()]
}

fn shortened(text: &str, most: usize) -> String {
    if text.chars().count() <= most { text.to_owned() } else { text.chars().take(most - 1).chain(['…']).collect() }
}

/// A panel's elements, measured from the top left corner of its axes.
struct Drawing {
    svg: String,
    size: [f64; 2],
}

impl Drawing {
    fn text(&mut self, [x, y]: [f64; 2], attributes: &str, text: &str) {
        self.svg += &format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escape(text));
    }

    fn line(&mut self, points: impl IntoIterator<Item = [f64; 2]>, attributes: &str) {
        let points: Vec<String> = points.into_iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        self.svg += &format!(
            "<polyline fill=\"none\" stroke-linejoin=\"round\" {attributes} points=\"{}\"/>\n",
            points.join(" ")
        );
    }

    fn frame(&mut self, left: f64, [width, height]: [f64; 2]) {
        self.svg +=
            &format!("<rect x=\"{left}\" width=\"{width}\" height=\"{height}\" fill=\"none\" stroke=\"#444\"/>\n");
    }

    fn axes(&mut self, panel: &Panel, grid: bool) {
        let [width, height] = self.size;
        let longest = panel.scales[0].ticks(6.0).iter().map(|tick| tick.1.len()).max().unwrap_or(1);
        for (share, label) in panel.scales[0].ticks(width / (LETTER * longest as f64 + 16.0).max(56.0)) {
            let x = share * width;
            self.line(
                [[x, height + 5.0], [x, if grid { 0.0 } else { height }]],
                if grid { "stroke=\"#ddd\"" } else { "stroke=\"#444\"" },
            );
            self.text([x, height + 19.0], "text-anchor=\"middle\"", &label);
        }
        for (share, label) in panel.scales[1].ticks(height / 42.0) {
            let y = (1.0 - share) * height;
            self.line(
                [[-5.0, y], [if grid { width } else { 0.0 }, y]],
                if grid { "stroke=\"#ddd\"" } else { "stroke=\"#444\"" },
            );
            self.text([-8.0, y + 4.0], "text-anchor=\"end\"", &label);
        }
        self.text([width / 2.0, height + 40.0], "text-anchor=\"middle\" font-size=\"13\"", &panel.labels[0]);
        self.text(
            [-height / 2.0, 16.0 - LEFT],
            "text-anchor=\"middle\" font-size=\"13\" transform=\"rotate(-90)\"",
            &panel.labels[1],
        );
        self.text([0.0, -14.0], "font-size=\"14\"", &shortened(&panel.title, 72));
    }

    /// Returns the width that the legend takes.
    fn curves(&mut self, curves: &[Curve], scales: &[Scale; 2]) -> f64 {
        let [width, height] = self.size;
        let mut legend = 20.0;
        for (index, curve) in curves.iter().enumerate() {
            let (colour, dashes) = (CURVES[index % CURVES.len()], ["none", "7 3", "2 3"][index / CURVES.len() % 3]);
            let stroke = format!("stroke=\"{colour}\" stroke-width=\"1.8\" stroke-dasharray=\"{dashes}\"");
            let points: Vec<[f64; 2]> = curve
                .points
                .iter()
                .map(|&[x, y]| [scales[0].share(x) * width, (1.0 - scales[1].share(y)) * height])
                .collect();
            self.line(points.iter().copied(), &stroke);
            for [x, y] in points.iter().filter(|_| points.len() <= 30) {
                self.svg += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.8\" fill=\"{colour}\"/>\n");
            }
            let (y, name) = (10.0 + 18.0 * index as f64, shortened(&curve.name, 64));
            if index == LEGEND_ROWS {
                self.text([width + 44.0, y + 4.0], "", &format!("and {} more", curves.len() - index));
            } else if index < LEGEND_ROWS && !name.is_empty() {
                self.line([[width + 14.0, y], [width + 38.0, y]], &stroke);
                self.text([width + 44.0, y + 4.0], "", &name);
                legend = f64::max(legend, 56.0 + LETTER * name.chars().count() as f64);
            }
        }
        legend
    }

    fn map(&mut self, png: &[u8], palette: Palette, values: &Scale) -> f64 {
        const BANDS: usize = 96;
        let [width, height] = self.size;
        let data = base64::engine::general_purpose::STANDARD.encode(png);
        self.svg += &format!(
            "<image width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" href=\"data:image/png;base64,{data}\"/>\n"
        );
        let (left, bar) = (width + 16.0, height.max(160.0));
        // Each band reaches to the bottom, so that no seam shows between two.
        for band in 0..BANDS {
            let (top, [red, green, blue]) =
                (bar * band as f64 / BANDS as f64, palette.colour(1.0 - (band as f64 + 0.5) / BANDS as f64));
            self.svg += &format!(
                "<rect x=\"{left}\" y=\"{top:.1}\" width=\"16\" height=\"{:.1}\" fill=\"#{red:02x}{green:02x}{blue:02x}\"/>",
                bar - top
            );
        }
        self.frame(left, [16.0, bar]);
        let ticks = values.ticks(bar / 36.0);
        for (share, label) in &ticks {
            let y = (1.0 - share) * bar;
            self.line([[left + 16.0, y], [left + 20.0, y]], "stroke=\"#444\"");
            self.text([left + 23.0, y + 4.0], "", label);
        }
        ticks.iter().map(|tick| 46.0 + LETTER * tick.1.len() as f64).fold(BAR, f64::max)
    }
}

/// Panels side by side, under a heading unless that is empty.
pub fn to_svg(heading: &str, panels: &[Panel]) -> String {
    let top = if heading.is_empty() { TOP } else { TOP + 26.0 };
    let (mut body, mut left, mut tallest) = (String::new(), 0.0, 160.0);
    for panel in panels {
        let is_map = matches!(panel.content, Content::Map { .. });
        let mut drawing = Drawing { svg: String::new(), size: if is_map { map_size(&panel.scales) } else { FRAME } };
        drawing.axes(panel, !is_map);
        let beside = match &panel.content {
            Content::Curves(curves) => drawing.curves(curves, &panel.scales),
            Content::Map { png, palette, values } => drawing.map(png, *palette, values),
        };
        drawing.frame(0.0, drawing.size);
        body += &format!("<g transform=\"translate({},{top})\">\n{}</g>\n", left + LEFT, drawing.svg);
        left += (LEFT + (drawing.size[0] + beside).max(7.8 * panel.title.chars().count().min(72) as f64)).ceil();
        tallest = f64::max(tallest, drawing.size[1]);
    }
    let (height, heading) = (top + tallest + BOTTOM, shortened(heading, 120));
    let left = left.max(LEFT + 9.0 * heading.chars().count() as f64);
    body += &format!("<text x=\"{LEFT}\" y=\"26\" font-size=\"16\">{}</text>\n", escape(&heading));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{left}\" height=\"{height}\" viewBox=\"0 0 {left} {height}\" \
         font-family=\"DejaVu Sans, Verdana, sans-serif\" font-size=\"12\" fill=\"#222\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}
