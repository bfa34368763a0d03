//! Graded tensor grids with blocks, holes and split boxes.

use super::shape::{Index, Shape, VertexSet, indices, vertex_set};
use super::{Boundary, Facet, Label, Mesh, Point, Source};
use crate::error::{Result, refuse};
use crate::parallel::Spread;
use crate::ragged::{NONE, Ragged, zeros};
use crate::sparse::GRAIN;
use crate::text::show_number;
use rayon::prelude::*;
use std::sync::Arc;

/// A stretch of an axis, or of time, cut into cells that each are `ratio` times the one before.
#[derive(Clone, Copy, Debug)]
pub struct Segment {
    pub from: f64,
    pub to: f64,
    pub cells: usize,
    pub ratio: f64,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub intervals: Vec<Segment>,
    /// How many times every cell is halved.
    pub refine: usize,
    /// Where the axis is defined in the problem file, for messages.
    pub origin: String,
}

impl Segment {
    fn point(&self, index: usize) -> f64 {
        let index = index as f64;
        let cells = self.cells as f64;
        let growth = self.ratio.ln();
        let share = if growth == 0.0 { index / cells } else { (index * growth).exp_m1() / (cells * growth).exp_m1() };
        if index == cells { self.to } else { self.from + share * (self.to - self.from) }
    }
}

impl Axis {
    pub fn cells(&self) -> f64 {
        self.intervals.iter().map(|interval| interval.cells as f64).sum::<f64>() * 2f64.powi(self.refine as i32)
    }

    /// The cells' ends, made as they are needed.
    pub fn points(&self) -> impl Iterator<Item = f64> {
        let parts = 1usize << self.refine;
        let coarse = self
            .intervals
            .iter()
            .flat_map(|interval| (0..interval.cells).map(|cell| (interval.point(cell), interval.point(cell + 1))));
        let fine = coarse
            .flat_map(move |(from, to)| (0..parts).map(move |part| from + (to - from) * part as f64 / parts as f64));
        fine.chain(self.intervals.last().map(|last| last.to))
    }

    /// Refuses a grading so steep that rounding swallows the smallest cells.
    pub fn check(&self) -> Result<()> {
        for interval in &self.intervals {
            let ends =
                [(0, 1), (interval.cells - 1, interval.cells)].map(|(a, b)| (interval.point(a), interval.point(b)));
            let resolved = |&(from, to): &(f64, f64)| {
                (to - from) / 2f64.powi(self.refine as i32) > (1e-13 * from.abs().max(to.abs())).max(1e-60)
            };
            if !ends.iter().all(resolved) {
                refuse!(
                    "{}: the smallest cell is lost in rounding; bring `ratio` nearer to 1, or use fewer cells",
                    self.origin
                );
            }
        }
        Ok(())
    }
}

/// A box that picks grid cells by their centres.
#[derive(Clone, Debug)]
pub struct Selection {
    pub ranges: [[f64; 2]; 3],
    pub origin: String,
}

impl Selection {
    fn holds(&self, point: Point) -> bool {
        self.ranges.iter().zip(point).all(|(&[low, high], value)| low <= value && value <= high)
    }
}

pub struct Grid {
    pub name: String,
    /// Each axis with its name.
    pub axes: Vec<(&'static str, Axis)>,
    pub shape: Shape,
    pub blocks: Vec<(String, Selection)>,
    pub holes: Vec<Selection>,
    pub splits: Vec<Selection>,
}

/// The corners of each cell that one box is cut into. Neighbouring boxes agree on their diagonals.
fn cells_in_box(shape: Shape) -> Vec<Vec<Index>> {
    let listed = match shape {
        Shape::Triangle => "00 10 11,00 11 01",
        Shape::Prism => "000 100 110 001 101 111,000 110 010 001 111 011",
        Shape::Tet => "000 100 110 111,000 110 010 111,000 010 011 111,000 011 001 111,000 001 101 111,000 101 100 111",
        _ => return vec![shape.vertices().to_vec()],
    };
    listed.split(',').map(indices).collect()
}

/// The grid's lines, and the boxes that holes leave.
struct Boxes {
    /// A missing axis has the one line 0 and counts as one box thick.
    lines: [Vec<f64>; 3],
    counts: [usize; 3],
    kept: Vec<[u32; 3]>,
}

impl Boxes {
    fn centre(&self, at: [u32; 3]) -> Point {
        std::array::from_fn(|axis| {
            let lines = &self.lines[axis];
            let index = at[axis] as usize;
            0.5 * (lines[index] + lines[(index + 1).min(lines.len() - 1)])
        })
    }

    fn node(&self, at: [u32; 3], corner: Index) -> usize {
        let [x, y, z] = [0, 1, 2].map(|axis| at[axis] as usize + corner[axis] as usize);
        x + self.lines[0].len() * (y + self.lines[1].len() * z)
    }

    /// For each cell, the first cell of the same size and kind. It is empty if few sizes repeat.
    fn congruent(&self, per_box: usize) -> Vec<u32> {
        const MOST_WIDTHS: usize = 64;
        let classes = self.lines.each_ref().map(|lines| {
            let mut widths: Vec<f64> = Vec::new();
            let rounding = 4.0 * f64::EPSILON * lines[0].abs().max(lines[lines.len() - 1].abs());
            let mut class_of = |width: f64| {
                let same = |known: &f64| (known - width).abs() <= rounding.min(1e-10 * width);
                widths.iter().take(MOST_WIDTHS).position(same).unwrap_or_else(|| {
                    widths.push(width);
                    widths.len() - 1
                })
            };
            let classes: Vec<usize> = lines.windows(2).map(|ends| class_of(ends[1] - ends[0])).chain([0]).collect();
            (classes, widths.len().max(1))
        });
        let kinds: usize = classes.iter().map(|class| class.1).product();
        if 16 * kinds > self.kept.len() {
            return Vec::new();
        }
        let mut firsts = vec![NONE; kinds];
        let mut congruent = Vec::with_capacity(self.kept.len() * per_box);
        for at in &self.kept {
            let first = &mut firsts[classes
                .iter()
                .zip(at)
                .fold(0, |kind, ((classes, count), &index)| kind * count + classes[index as usize])];
            *first = (*first).min(congruent.len() as u32);
            congruent.extend(*first..*first + per_box as u32);
        }
        congruent
    }
}

impl Grid {
    pub fn build(&self) -> Result<Mesh> {
        let pattern = cells_in_box(self.shape);
        let count = |extra: f64| self.axes.iter().map(|(_, axis)| axis.cells() + extra).product::<f64>();
        super::check_size(count(1.0), count(0.0) * pattern.len() as f64, self.axes.len())
            .map_err(|error| error.at(&self.axes[0].1.origin))?;
        for (_, axis) in &self.axes {
            axis.check()?;
        }
        let boxes = self.boxes()?;
        let (points, cells) = self.nodes_and_cells(&boxes, &pattern);
        let mut regions: Vec<Label> = Vec::new();
        let zones = self.zones(&boxes, &mut regions);
        let (outer, boundaries) = self.facets(&boxes, &pattern);
        let mesh = Mesh {
            name: self.name.clone(),
            dimension: self.axes.len(),
            order: 1,
            points: Arc::new(points),
            shapes: vec![self.shape; cells.len()],
            cells: Arc::new(cells),
            zones: if pattern.len() == 1 {
                zones
            } else {
                zones.iter().flat_map(|&zone| std::iter::repeat_n(zone, pattern.len())).collect()
            },
            zone_regions: std::iter::once(Vec::new()).chain((0..regions.len()).map(|region| vec![region])).collect(),
            regions,
            boundaries,
            outer,
            congruent: boxes.congruent(pattern.len()),
            source: Source::Grid,
            connected: self.holes.is_empty(),
            notes: self.edges_off_the_lines(&boxes),
            ..Mesh::default()
        };
        if self.splits.is_empty() {
            return Ok(mesh);
        }
        if self.shape != Shape::Quad {
            refuse!("{}: only rectangles can be split; use a 2D grid with shape = \"quad\"", self.splits[0].origin);
        }
        let chosen: Vec<bool> =
            boxes.kept.iter().map(|&at| self.splits.iter().any(|split| split.holds(boxes.centre(at)))).collect();
        Ok(super::refine::divide(&mesh, &chosen))
    }

    /// A note for each block or hole with an edge inside a cell, since whole cells make it another size.
    fn edges_off_the_lines(&self, boxes: &Boxes) -> Vec<String> {
        /// The tolerance, as a share of the cell. It allows for a third that is written as 0.3333.
        const SLACK: f64 = 0.02;
        let note = |selection: &Selection| {
            for (((name, _), lines), range) in self.axes.iter().zip(&boxes.lines).zip(selection.ranges) {
                for edge in range {
                    let next = lines.partition_point(|&line| line < edge);
                    let Some(&[below, above]) = lines.get(next.wrapping_sub(1)..next + 1) else { continue };
                    let nearest = if edge - below < above - edge { below } else { above };
                    if (edge - nearest).abs() > SLACK * (above - below) {
                        let [edge, nearest] = [edge, nearest].map(|value| show_number(value, 6));
                        return Some(format!(
                            "{}: its edge at {name} = {edge} is on no grid line, so it ends at about {nearest}; add {edge} to the axis's `points`",
                            selection.origin
                        ));
                    }
                }
            }
            None
        };
        self.blocks.iter().map(|block| &block.1).chain(&self.holes).filter_map(note).collect()
    }

    fn in_hole(&self, centre: Point) -> bool {
        self.holes.iter().any(|hole| hole.holds(centre))
    }

    fn boxes(&self) -> Result<Boxes> {
        let lines: [Vec<f64>; 3] =
            std::array::from_fn(|axis| self.axes.get(axis).map_or(vec![0.0], |(_, axis)| axis.points().collect()));
        let counts = lines.each_ref().map(|lines| (lines.len() - 1).max(1));
        let mut boxes = Boxes { lines, counts, kept: Vec::with_capacity(counts.iter().product()) };
        for (z, y) in (0..counts[2] as u32).flat_map(|z| (0..counts[1] as u32).map(move |y| (z, y))) {
            boxes.kept.extend((0..counts[0] as u32).map(|x| [x, y, z]));
        }
        for selection in self.blocks.iter().map(|block| &block.1).chain(&self.holes).chain(&self.splits) {
            let meets = |axis: usize| {
                (0..counts[axis] as u32).any(|index| {
                    let centre = boxes.centre(std::array::from_fn(|other| if other == axis { index } else { 0 }))[axis];
                    selection.ranges[axis][0] <= centre && centre <= selection.ranges[axis][1]
                })
            };
            if !(0..3).all(meets) {
                refuse!(
                    "{}: this box holds no cell's centre; widen it, or put its edges among the axis's `points`",
                    selection.origin
                );
            }
        }
        if let Some(hole) = self.holes.first() {
            boxes.kept = boxes.kept.iter().copied().filter(|&at| !self.in_hole(boxes.centre(at))).collect();
            if boxes.kept.is_empty() {
                refuse!("{}: the holes leave no cells; make them smaller", hole.origin);
            }
        }
        Ok(boxes)
    }

    fn nodes_and_cells(&self, boxes: &Boxes, pattern: &[Vec<Index>]) -> (Vec<Point>, Ragged) {
        let [xs, ys, zs] = &boxes.lines;
        let mut points: Vec<Point> = zeros(xs.len() * ys.len() * zs.len());
        points.par_chunks_mut(xs.len()).enumerate().spread().for_each(|(line, points)| {
            points.iter_mut().zip(xs).for_each(|(point, &x)| *point = [x, ys[line % ys.len()], zs[line / ys.len()]]);
        });
        let offsets: Vec<u32> = pattern.iter().flatten().map(|&corner| boxes.node([0; 3], corner) as u32).collect();
        let mut nodes = zeros(boxes.kept.len() * offsets.len());
        nodes.par_chunks_mut(offsets.len()).zip(&boxes.kept).with_min_len(GRAIN).spread().for_each(|(nodes, &at)| {
            let first = boxes.node(at, [0; 3]) as u32;
            nodes.iter_mut().zip(&offsets).for_each(|(node, offset)| *node = first + offset);
        });
        if !self.holes.is_empty() {
            let mut numbers = vec![NONE; points.len()];
            for &node in nodes.iter() {
                numbers[node as usize] = 0;
            }
            points = points.iter().zip(&numbers).filter(|pair| *pair.1 != NONE).map(|pair| *pair.0).collect();
            numbers.iter_mut().filter(|number| **number != NONE).zip(0..).for_each(|(number, next)| *number = next);
            for node in nodes.iter_mut() {
                *node = numbers[*node as usize];
            }
        }
        (points, Ragged::uniform(nodes, pattern[0].len()))
    }

    /// Each box's zone: 0 outside all blocks, otherwise one more than its region. Blocks of one name are one region.
    fn zones(&self, boxes: &Boxes, regions: &mut Vec<Label>) -> Vec<u32> {
        let mut zones = vec![0; boxes.kept.len()];
        for (name, selection) in &self.blocks {
            let region = regions.iter().position(|label| label.name == *name).unwrap_or_else(|| {
                regions.push(Label { name: name.clone(), number: None });
                regions.len() - 1
            });
            let inside = zones
                .par_iter_mut()
                .zip(&boxes.kept)
                .with_min_len(GRAIN)
                .spread()
                .filter(|(_, at)| selection.holds(boxes.centre(**at)));
            inside.for_each(|(zone, _)| *zone = 1 + region as u32);
        }
        zones
    }

    /// The outer facets, and those on each side of the grid.
    fn facets(&self, boxes: &Boxes, pattern: &[Vec<Index>]) -> (Vec<Facet>, Vec<Boundary>) {
        let mut outer = Vec::new();
        let mut boundaries = Vec::new();
        for (axis, end) in (0..self.axes.len()).flat_map(|axis| [(axis, 0), (axis, 1)]) {
            let on_side = |corners: &Vec<Index>| {
                self.shape.faces().iter().find(|face| face.iter().all(|&vertex| corners[vertex][axis] == end))
            };
            let faces: Vec<(usize, VertexSet)> = pattern
                .iter()
                .enumerate()
                .filter_map(|(cell, corners)| Some((cell, vertex_set(on_side(corners)?))))
                .collect();
            let last = if end == 0 { 0 } else { boxes.counts[axis] as u32 - 1 };
            let mut facets = Vec::new();
            for (index, &at) in
                boxes.kept.iter().enumerate().filter(|(_, at)| at[axis] == last || !self.holes.is_empty())
            {
                let these = faces
                    .iter()
                    .map(|&(cell, vertices)| Facet { cell: (index * pattern.len() + cell) as u32, vertices });
                if at[axis] == last {
                    facets.extend(these);
                } else if self.in_hole(boxes.centre(std::array::from_fn(|other| {
                    if other == axis { at[axis] + 2 * u32::from(end) - 1 } else { at[other] }
                }))) {
                    outer.extend(these);
                }
            }
            outer.extend(&facets);
            let name = format!("{}{}", self.axes[axis].0, if end == 0 { "min" } else { "max" });
            boundaries.push(Boundary {
                label: Label { name, number: None },
                dimension: self.axes.len() - 1,
                facets,
                strays: 0,
            });
        }
        (outer, boundaries)
    }
}
