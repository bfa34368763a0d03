//! The sections that ask for drawings: `[[picture]]`, `[[line]]`, and the keys of `[output]` that shape the others.

use super::document::Node;
use super::reader::{Reader, optional};
use super::schema::check_keys;
use super::scope::SectionContext;
use crate::analysis::results::Requests;
use crate::error::Result;
use crate::limits::MAX_TIME_STEPS;
use crate::mesh::locate::Locator;
use crate::mesh::{Mesh, bounds};
use crate::output::{Drawing, LINE_FORMATS, Line, PICTURE_FORMATS, Picture, Style, file};
use crate::physics::{Field, Listing, NAME, Vocabulary};
use crate::text::{excerpt, suggest};
use std::path::PathBuf;

const MOST_CONTOURS: usize = 500;
const USUAL_POINTS: usize = 200;
const MOST_POINTS: usize = 1_000_000;

fn field_name(node: &Node, requests: &Requests) -> Result<String> {
    let name = node.text()?;
    if requests.field(name).is_none() {
        let known = suggest(name, requests.vocabulary.fields.iter().map(|field| &field.name));
        return Err(node.fault(format_args!(
            "there is no field `{}`, and a formula needs a [field] of its own; {known}",
            excerpt(name)
        )));
    }
    Ok(name.to_owned())
}

/// The mesh's lowest and highest coordinate along an axis.
fn extent(mesh: &Mesh, axis: usize) -> [f64; 2] {
    bounds(mesh.points.iter().copied()).map(|corner| corner[axis])
}

/// A vector field's component, or one of the names that formulas use, as a field.
fn named_field(name: &str, axes: &[&str], vocabulary: &Vocabulary) -> Option<Field> {
    let component = vocabulary.fields.iter().filter(|field| field.is_vector).find_map(|field| {
        let axis = axes.iter().position(|axis| format!("{}_{axis}", field.name) == name)?;
        Some((field.components.get(axis)?.clone(), field.unit))
    });
    let plain = || Some((NAME.part(vocabulary.names.iter().position(|own| own.name == name)?), ""));
    let (formula, unit) = component.or_else(plain)?;
    Some(Field::built_in(name, vec![formula], false, Listing::OnRequest, unit))
}

impl Reader<'_> {
    /// Makes a field of each name that is to be drawn and is not one yet, such as `B_x` or `lambda`.
    pub fn add_drawn_names(&self, context: SectionContext, vocabulary: &mut Vocabulary) -> Result<()> {
        let sections = ["output", "picture", "line"].into_iter().flat_map(|kind| self.root.items_of(kind));
        for node in sections.flat_map(|section| section.items_of("field")) {
            let name = node.text()?;
            let is_new = vocabulary.fields.iter().all(|field| field.name != name);
            if is_new && let Some(field) = named_field(name, context.axes(), vocabulary) {
                for run in context.mesh.zones.chunk_by(u32::eq) {
                    vocabulary.check_defined(&field.components[0], &node.origin, run[0] as usize)?;
                }
                vocabulary.fields.push(field);
            }
        }
        Ok(())
    }

    pub fn style(&self, mesh: &Mesh, requests: &Requests) -> Result<Style> {
        let name = optional(self.root.at("output", "field"), |node| field_name(node, requests))?;
        Ok(Style {
            field: requests.vocabulary.fields.iter().rposition(|field| Some(&field.name) == name.as_ref()),
            every: optional(self.root.at("output", "every"), |node| self.whole(node, 1..=MAX_TIME_STEPS))?.unwrap_or(1),
            slice: optional(self.root.at("output", "slice"), |node| self.slice(node, mesh))?,
        })
    }

    fn slice(&self, node: &Node, mesh: &Mesh) -> Result<(usize, f64)> {
        check_keys(node, &["x", "y", "z"])?;
        let ([(name, position)], 3) = (node.entries(), mesh.dimension) else {
            return Err(node.fault("a slice is one plane of a 3D mesh, as in slice = { z = 0.5 }"));
        };
        let axis = "xyz".find(name.as_str()).unwrap_or(2);
        let position = self.number(position)?;
        let [low, high] = extent(mesh, axis);
        if !(low..=high).contains(&position) {
            return Err(node.fault(format_args!(
                "{position} is outside the mesh, whose {name} runs from {low} to {high}; move it inside"
            )));
        }
        Ok((axis, position))
    }

    fn low_and_high(&self, node: &Node) -> Result<[f64; 2]> {
        match self.numbers(node)?[..] {
            [low, high] if low < high && (high - low).is_finite() => Ok([low, high]),
            _ => Err(node.fault("this should be [low, high], in increasing order")),
        }
    }

    fn window(&self, node: &Node, context: SectionContext) -> Result<[Option<[f64; 2]>; 3]> {
        if !node.is_table() {
            return Err(node
                .fault(format_args!("this should be a table, as in window = {{ {} = [0, 0.1] }}", context.axes()[0])));
        }
        check_keys(node, context.axes())?;
        let mut window = [None; 3];
        for (axis, name) in context.axes().iter().enumerate() {
            let Some(node) = node.get(name) else { continue };
            let [from, to] = self.low_and_high(node)?;
            let [low, high] = extent(context.mesh, axis);
            if to <= low || from >= high {
                return Err(node.fault(format_args!(
                    "this is outside the mesh, whose {name} runs from {low} to {high}; move it inside"
                )));
            }
            if to - from > 1e3 * (high - low) {
                return Err(node.fault(format_args!(
                    "the mesh, whose {name} runs from {low} to {high}, would not be seen; narrow it"
                )));
            }
            window[axis] = Some([from, to]);
        }
        Ok(window)
    }

    fn picture(&self, section: &Node, context: SectionContext, requests: &Requests) -> Result<Picture> {
        let mesh = context.mesh;
        if mesh.dimension == 1
            && let Some(node) = ["contours", "arrows", "mesh"].iter().find_map(|key| section.get(key))
        {
            return Err(node.fault("the picture of a 1D problem is a curve, which has no use for this; remove it"));
        }
        let own_slice = optional(section.get("slice"), |node| self.slice(node, mesh))?;
        let usual = self.style(mesh, requests)?.picture(requests);
        let mut picture = Picture {
            field: optional(section.get("field"), |node| field_name(node, requests))?.or(usual.field),
            window: optional(section.get("window"), |node| self.window(node, context))?.unwrap_or_default(),
            range: optional(section.get("range"), |node| self.low_and_high(node))?,
            log: optional(section.get("log"), Node::flag)?.unwrap_or(false),
            contours: optional(section.get("contours"), |node| self.whole(node, 0..=MOST_CONTOURS))?,
            arrows: optional(section.get("arrows"), Node::flag)?,
            mesh: optional(section.get("mesh"), Node::flag)?.unwrap_or(false),
            slice: own_slice.or(usual.slice),
        };
        if picture.log && picture.range.is_some_and(|[low, _]| low <= 0.0) {
            return Err(section.require("range", "")?.fault("a logarithmic range must start above zero"));
        }
        if picture.contours.is_some_and(|count| count > 0)
            && requests.field("u").is_none()
            && requests.field("mode_1").is_none()
        {
            return Err(section
                .require("contours", "")?
                .fault("this problem has no potential to draw contours of; use `arrows`"));
        }
        if picture.slice.is_some_and(|(axis, at)| picture.window[axis].is_some_and(|[low, high]| at < low || at > high))
        {
            if own_slice.is_some() {
                return Err(section.require("slice", "")?.fault("it misses the window; move one of the two"));
            }
            picture.slice = None;
        }
        Ok(picture)
    }

    fn line(&self, section: &Node, context: SectionContext, requests: &Requests, locator: &Locator) -> Result<Line> {
        let end = |key: &str| {
            self.point(section.require(key, &format!("{:?}", vec![0; context.axes().len()]))?, context.axes())
        };
        let line = Line {
            from: end("from")?,
            to: end("to")?,
            points: optional(section.get("points"), |node| self.whole(node, 2..=MOST_POINTS))?.unwrap_or(USUAL_POINTS),
            fields: section.items_of("field").iter().map(|node| field_name(node, requests)).collect::<Result<_>>()?,
        };
        if line.from == line.to {
            return Err(
                section.fault("`from` and `to` are the same point; move one, or make it one of `output.probes`")
            );
        }
        if !line.places().any(|place| locator.locate(context.mesh, place).is_some()) {
            let [low, high] = bounds(context.mesh.points.iter().copied()).map(|corner| context.mesh.show(corner));
            return Err(section.fault(format_args!(
                "all its points are outside the mesh, whose nodes span {low} to {high}; move it inside"
            )));
        }
        Ok(line)
    }

    /// Each `[[picture]]` and `[[line]]`, with its file.
    pub fn drawings(&self, context: SectionContext, requests: &Requests) -> Result<Vec<(PathBuf, Drawing)>> {
        let mut drawings = Vec::<(PathBuf, Drawing)>::new();
        let mut locator = None;
        for (kind, formats) in [("picture", PICTURE_FORMATS), ("line", LINE_FORMATS)] {
            for section in self.root.items_of(kind) {
                let node = section.require("file", "\"gap.png\"")?;
                let path = self.path(node)?;
                file::extension(&path, formats).map_err(|error| error.at(&node.origin))?;
                if drawings.iter().any(|earlier| earlier.0 == path) {
                    return Err(node.fault("another picture or line has this file too; rename one"));
                }
                let drawing = if kind == "picture" {
                    Drawing::Picture(self.picture(section, context, requests)?)
                } else {
                    Drawing::Line(self.line(
                        section,
                        context,
                        requests,
                        locator.get_or_insert_with(|| Locator::new(context.mesh)),
                    )?)
                };
                drawings.push((path, drawing));
            }
        }
        Ok(drawings)
    }
}
