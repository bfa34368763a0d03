//! Panels as SVG.

use super::contour::Polyline;
use super::palette::CURVES;
use super::scale::Scale;
use super::{Bar, Content, Curve, Map, Panel, Pen};
use crate::output::table::escape;
use crate::text::show_number;
use base64::Engine;

/// The room for a panel's axes, and the margins around them.
pub const FRAME: [f64; 2] = [480.0, 400.0];
const LEFT: f64 = 84.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 52.0;
const CAPTION: f64 = 18.0;
const BAR: f64 = 96.0;
const SHORTEST_BAR: f64 = 160.0;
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

/// The styles of a pen's lines, from the bottom up. A light line has a dark rim, and a dark one a light rim, to show on any colour.
fn styles(pen: Pen) -> &'static [&'static str] {
    match pen {
        Pen::Mesh => &[
            r##"stroke="#fff" stroke-opacity=".45" stroke-width="1.1""##,
            r##"stroke="#000" stroke-opacity=".9" stroke-width=".5""##,
        ],
        Pen::Contour => &[
            r##"stroke="#000" stroke-opacity=".3" stroke-width="1.5""##,
            r##"stroke="#fff" stroke-opacity=".85" stroke-width=".7""##,
        ],
        Pen::DarkContour => &[r##"stroke="#000" stroke-opacity=".45" stroke-width=".6""##],
        Pen::Outline => {
            &[r##"stroke="#fff" stroke-opacity=".45" stroke-width="2.6""##, r##"stroke="#000" stroke-width="1.2""##]
        }
        Pen::Arrow => {
            &[r##"stroke="#000" stroke-opacity=".7" stroke-width="2.2""##, r##"stroke="#fff" stroke-width="1""##]
        }
    }
}

/// A panel's elements, measured from the top left corner of its axes.
struct PanelSvg {
    svg: String,
    size: [f64; 2],
}

impl PanelSvg {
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

    /// Draws lines once in each of the styles. If they are `clipped`, they end at the frame.
    fn paths(&mut self, lines: &[Polyline], styles: &[&str], clipped: bool) {
        let mut data = String::new();
        for line in lines.iter().filter(|line| line.len() > 1) {
            for (index, point) in line.iter().enumerate() {
                let [x, y] = point.map(|at| at.clamp(-1e6, 1e6));
                data += &format!("{}{x:.1} {y:.1}", if index == 0 { 'M' } else { ' ' });
            }
        }
        if data.is_empty() {
            return;
        }
        let [width, height] = self.size;
        let (open, close) = if clipped {
            (format!("<svg width=\"{width}\" height=\"{height}\">"), "</svg>")
        } else {
            (String::new(), "")
        };
        for style in styles {
            self.svg += &format!(
                "{open}<path fill=\"none\" stroke-linejoin=\"round\" stroke-linecap=\"round\" {style} d=\"{data}\"/>{close}\n"
            );
        }
    }

    fn frame(&mut self, left: f64, [width, height]: [f64; 2]) {
        self.svg +=
            &format!("<rect x=\"{left}\" width=\"{width}\" height=\"{height}\" fill=\"none\" stroke=\"#444\"/>\n");
    }

    fn axes(&mut self, labels: &[String; 2], scales: &[Scale; 2], grid: bool) {
        let [width, height] = self.size;
        let longest = scales[0].ticks(6.0).iter().map(|tick| tick.1.len()).max().unwrap_or(1);
        for (share, label) in scales[0].ticks(width / (LETTER * longest as f64 + 16.0).max(56.0)) {
            let x = share * width;
            self.line(
                [[x, height + 5.0], [x, if grid { 0.0 } else { height }]],
                if grid { "stroke=\"#ddd\"" } else { "stroke=\"#444\"" },
            );
            self.text([x, height + 19.0], "text-anchor=\"middle\"", &label);
        }
        for (share, label) in scales[1].ticks(height / 42.0) {
            let y = (1.0 - share) * height;
            self.line(
                [[-5.0, y], [if grid { width } else { 0.0 }, y]],
                if grid { "stroke=\"#ddd\"" } else { "stroke=\"#444\"" },
            );
            self.text([-8.0, y + 4.0], "text-anchor=\"end\"", &label);
        }
        self.text([width / 2.0, height + 40.0], "text-anchor=\"middle\" font-size=\"13\"", &labels[0]);
        self.text(
            [-height / 2.0, 16.0 - LEFT],
            "text-anchor=\"middle\" font-size=\"13\" transform=\"rotate(-90)\"",
            &labels[1],
        );
    }

    /// Returns the width that the legend takes.
    fn curves(&mut self, curves: &[Curve], scales: &[Scale; 2]) -> f64 {
        let [width, height] = self.size;
        let mut legend = 20.0;
        for (index, curve) in curves.iter().enumerate() {
            let colour = CURVES[index % CURVES.len()];
            let dashes = ["none", "7 3", "2 3"][index / CURVES.len() % 3];
            let stroke = format!("stroke=\"{colour}\" stroke-width=\"1.8\" stroke-dasharray=\"{dashes}\"");
            let place = |[x, y]: [f64; 2]| [scales[0].share(x) * width, (1.0 - scales[1].share(y)) * height];
            for [[x, low], [_, high]] in curve.bar_ends().map(|ends| ends.map(place)) {
                let path = format!("M{x:.1} {low:.1}V{high:.1}m-4 0h8M{x:.1} {low:.1}m-4 0h8");
                self.svg += &format!("<path class=\"error-bar\" d=\"{path}\" fill=\"none\" stroke=\"{colour}\"/>\n");
            }
            let points: Vec<[f64; 2]> = curve.points.iter().copied().map(place).collect();
            let pieces: Vec<Polyline> = points.split(|point| point[0].is_nan()).map(<[_]>::to_vec).collect();
            self.paths(&pieces, &[&stroke], true);
            let is_marked = |[x, y]: &&[f64; 2]| {
                points.len() <= 30 && (-1.0..width + 1.0).contains(x) && (0.0..=height).contains(y)
            };
            for [x, y] in points.iter().filter(is_marked) {
                self.svg += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"2.8\" fill=\"{colour}\"/>\n");
            }
            let y = 10.0 + 18.0 * index as f64;
            let name = shortened(&curve.name, 64);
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

    /// Returns the width that the colour bar takes.
    fn map(&mut self, map: &Map, clipped: bool) -> f64 {
        let [width, height] = self.size;
        let data = base64::engine::general_purpose::STANDARD.encode(&map.png);
        self.svg += &format!(
            "<image width=\"{width}\" height=\"{height}\" preserveAspectRatio=\"none\" href=\"data:image/png;base64,{data}\"/>\n"
        );
        for (pen, lines) in &map.strokes {
            self.paths(lines, styles(*pen), clipped);
        }
        for label in &map.labels {
            let style = "text-anchor=\"middle\" font-size=\"10\" stroke=\"#fff\" stroke-width=\"2.6\" stroke-linejoin=\"round\" paint-order=\"stroke\"";
            self.text([label.at[0], label.at[1] + 3.5], style, &label.text);
        }
        let below = (height + BOTTOM + 6.0).max(SHORTEST_BAR + 24.0);
        let ends = ["down to", "up to"].into_iter().zip(map.bar.beyond);
        let beyond = ends.filter_map(|(words, value)| Some(format!("values go {words} {}", show_number(value?, 3))));
        let lines = [map.caption.clone(), beyond.collect::<Vec<String>>().join("; ")];
        for (line, row) in lines.iter().filter(|line| !line.is_empty()).zip([0.0, 1.0]) {
            self.text([0.0, below + row * 14.0], "font-size=\"11\" fill=\"#555\"", &shortened(line, 90));
        }
        let widest = lines.iter().map(|line| 6.2 * line.chars().count().min(90) as f64 - width);
        widest.fold(self.bar(&map.bar), f64::max)
    }

    fn bar(&mut self, Bar { palette, values, beyond }: &Bar) -> f64 {
        const BANDS: usize = 96;
        let left = self.size[0] + 16.0;
        let bar = self.size[1].max(SHORTEST_BAR);
        let fill = |share: f64| {
            let [red, green, blue] = palette.colour(share);
            format!("fill=\"#{red:02x}{green:02x}{blue:02x}\"")
        };
        // Each band reaches to the bottom, so that no seam shows between two.
        for band in 0..BANDS {
            let top = bar * band as f64 / BANDS as f64;
            let fill = fill(1.0 - (band as f64 + 0.5) / BANDS as f64);
            self.svg += &format!("<rect x=\"{left}\" y=\"{top:.1}\" width=\"16\" height=\"{:.1}\" {fill}/>", bar - top);
        }
        // A pointed end says that values go beyond it.
        for (end, (y, rise)) in [(bar, 9), (0.0, -9)].into_iter().enumerate().filter(|(end, _)| beyond[*end].is_some())
        {
            self.svg += &format!("<path d=\"M{left} {y}h16l-8 {rise}z\" stroke=\"#444\" {}/>", fill(end as f64));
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

/// A panel's elements, and the room that they take with their margins.
fn draw(panel: &Panel) -> PanelSvg {
    let map = if let Content::Map(map) = &panel.content { Some(map) } else { None };
    let mut drawing = PanelSvg { svg: String::new(), size: map.map_or(FRAME, |map| map.size) };
    let title = shortened(&panel.title, 72);
    let mut beside = 0.0;
    drawing.text([0.0, -14.0], "font-size=\"14\"", &title);
    if let Some(map) = map {
        beside = drawing.map(map, panel.axes.is_some());
    }
    if let Some((labels, scales)) = &panel.axes {
        drawing.axes(labels, scales, map.is_none());
        if let Content::Curves(curves) = &panel.content {
            beside = drawing.curves(curves, scales);
        }
        drawing.frame(0.0, drawing.size);
    }
    let width = LEFT + (drawing.size[0] + beside).max(7.8 * title.chars().count() as f64);
    let height =
        TOP + (drawing.size[1] + BOTTOM).max(SHORTEST_BAR + CAPTION) + if map.is_some() { 1.6 * CAPTION } else { 0.0 };
    PanelSvg { size: [width.ceil(), height.ceil()], ..drawing }
}

/// Panels in rows, under a heading unless that is empty.
pub fn to_svg(heading: &str, panels: &[Panel]) -> String {
    let drawings: Vec<PanelSvg> = panels.iter().map(draw).collect();
    let columns = match panels.len() {
        4 => 2,
        ..=9 => 3,
        _ => 4,
    };
    let room =
        |column: usize| drawings.iter().skip(column).step_by(columns).fold(0.0, |most, own| own.size[0].max(most));
    let mut body = String::new();
    let mut height = if heading.is_empty() { 0.0 } else { 26.0 };
    for row in drawings.chunks(columns) {
        for (column, drawing) in row.iter().enumerate() {
            let left = LEFT + (0..column).map(room).sum::<f64>();
            body += &format!("<g transform=\"translate({left},{})\">\n{}</g>\n", height + TOP, drawing.svg);
        }
        height += row.iter().fold(0.0, |most, own| own.size[1].max(most));
    }
    let heading = shortened(heading, 120);
    let width = (0..columns).map(room).sum::<f64>().max(LEFT + 9.0 * heading.chars().count() as f64);
    let height = f64::max(height, TOP);
    body += &format!("<text x=\"{LEFT}\" y=\"26\" font-size=\"16\">{}</text>\n", escape(&heading));
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
         font-family=\"DejaVu Sans, Verdana, sans-serif\" font-size=\"12\" fill=\"#222\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}
