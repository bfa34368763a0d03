//! What a quadrature rule misses of data that are narrower than a cell, or that jump inside one.

use super::kernel::rule_of;
use super::symbols::{POSITION, Place, TIME};
use super::{Domain, Item, Patch, Quadrature};
use crate::formula::integrate::{GAUSS_PAIR, Panel, panel_points, panels};
use crate::formula::{Bounder, Expr, Interval};
use crate::mesh::{Mesh, Point, bounds, cross, dot};
use crate::parallel::Spread;
use rayon::prelude::*;

/// Items whose centres give the data's typical size.
const SAMPLED_ITEMS: usize = 1000;
/// This many items are skipped together if one interval bound shows that the data vary little over them.
const BLOCK: usize = 16;
/// Panels for all suspect items together, and the fewest and most for one.
const PANEL_BUDGET: usize = 16_000;
const PANELS_PER_ITEM: [usize; 2] = [8, 1000];
/// An item's sides are drawn in by this share, so that a jump along one is not inside.
const INSET: f64 = 1e-6;

/// The error of a rule's integral of some data.
#[derive(Default)]
pub struct Missed {
    /// The true integral less the rule's, on each item where the data are not tame.
    pub items: Vec<(Item, f64)>,
    /// Roughly the true integral of the data's magnitude.
    pub gross: f64,
}

impl Missed {
    pub fn net(&self) -> f64 {
        self.items.iter().map(|missed| missed.1).sum()
    }
}

/// A cell or facet with straight sides, as the image of a unit cube of which some corners coincide.
struct Hull {
    corners: Vec<Point>,
    dimension: usize,
}

impl Hull {
    fn of(mesh: &Mesh, patch: &Patch, cell: usize) -> Self {
        let vertices = mesh.vertices(cell);
        let own: Vec<u32> =
            patch.face().map_or(vertices.to_vec(), |face| face.iter().map(|&at| vertices[at]).collect());
        let dimension = mesh.dimension - usize::from(patch.face().is_some());
        let order: &[usize] = match (dimension, own.len()) {
            (0, _) => &[0],
            (1, _) => &[0, 1],
            (2, 3) => &[0, 1, 2, 2],
            (2, _) => &[0, 1, 3, 2],
            (_, 4) => &[0, 1, 2, 2, 3, 3, 3, 3],
            (_, 5) => &[0, 1, 3, 2, 4, 4, 4, 4],
            (_, 6) => &[0, 1, 2, 2, 3, 4, 5, 5],
            _ => &[0, 1, 3, 2, 4, 5, 7, 6],
        };
        Self { corners: order.iter().map(|&vertex| mesh.points[own[vertex] as usize]).collect(), dimension }
    }

    /// The position at a point of the cube, or its derivative `along` an axis.
    fn blend(&self, shares: Point, along: Option<usize>) -> Point {
        let mut sum = [0.0; 3];
        for (corner, point) in self.corners.iter().enumerate() {
            let factor = |axis: usize| match (along == Some(axis), corner >> axis & 1 == 1) {
                (true, upper) => 2.0 * f64::from(upper) - 1.0,
                (false, true) => shares[axis],
                (false, false) => 1.0 - shares[axis],
            };
            let weight: f64 = (0..self.dimension).map(factor).product();
            (0..3).for_each(|axis| sum[axis] += weight * point[axis]);
        }
        sum
    }

    /// The length, area or volume for each unit of the cube's.
    fn density(&self, shares: Point) -> f64 {
        let tangent = |axis: usize| self.blend(shares, Some(axis));
        let length = |vector: Point| dot(vector, vector).sqrt();
        match self.dimension {
            0 => 1.0,
            1 => length(tangent(0)),
            2 => length(cross(tangent(0), tangent(1))),
            _ => dot(tangent(0), cross(tangent(1), tangent(2))).abs(),
        }
    }

    fn bounds(&self, panel: &Panel) -> [Point; 2] {
        bounds(panel_points(panel, self.dimension, [INSET, 1.0 - INSET]).map(|(shares, _)| self.blend(shares, None)))
    }
}

/// A formula of position at one time.
struct Data<'a> {
    expr: &'a Expr,
    bounder: Bounder,
    time: f64,
}

impl Data<'_> {
    fn bounds(&self, [low, high]: [Point; 2]) -> Interval {
        self.bounder.bounds(|variable| {
            if variable.symbol == TIME {
                return Interval::at(self.time);
            }
            let axis = variable.component;
            let inset = INSET * (high[axis] - low[axis]);
            Interval { low: low[axis] + inset, high: high[axis] - inset }
        })
    }

    /// The weighted sums of 1, of the data and of their magnitude.
    fn sums(&self, points: &[(Point, f64)]) -> [f64; 3] {
        let values =
            self.expr.evaluate(points.len(), |at, variable| Place::at(points[at].0, self.time).value_of(variable));
        let mut sums = [0.0; 3];
        for (value, (_, weight)) in values.into_iter().zip(points).filter(|pair| pair.0.is_finite()) {
            sums = [sums[0] + weight, sums[1] + weight * value, sums[2] + weight * value.abs()];
        }
        sums
    }
}

/// What each patch's rule misses of a formula of position and time. A patch without a rule is left out.
pub fn missed_by_quadrature(domain: &Domain, expr: &Expr, time: f64, rules: &[Option<Quadrature>]) -> Missed {
    debug_assert!(expr.uses_only(&[POSITION, TIME]));
    let mesh = domain.mesh();
    let data = Data { expr, bounder: Bounder::new(expr), time };
    let items: Vec<Item> = domain.items.iter().filter(|item| rules[item.patch as usize].is_some()).copied().collect();
    let hull_of = |item: &Item| Hull::of(mesh, domain.patch(*item), domain.cell(*item));
    let stride = (items.len() / SAMPLED_ITEMS) | 1;
    let centre = |hull: Hull| (hull.blend([0.4; 3], None), hull.density([0.5; 3]) * stride as f64);
    let samples: Vec<(Point, f64)> = items.iter().step_by(stride).map(hull_of).map(centre).collect();
    let [measure, _, sampled_gross] = data.sums(&samples);
    let typical = sampled_gross / measure.max(f64::MIN_POSITIVE);

    let suspects_in = |block: &[Item]| {
        let around = bounds(block.iter().flat_map(|item| mesh.cell_points(domain.cell(*item))));
        let candidates = if data.bounds(around).width() > typical { block } else { &[] };
        let with_width = |item: &Item| (*item, data.bounds(bounds(hull_of(item).corners)).width());
        candidates.iter().map(with_width).filter(|suspect| suspect.1 > typical).collect::<Vec<_>>()
    };
    let mut suspects: Vec<(Item, f64)> = items.par_chunks(BLOCK).spread().flat_map_iter(suspects_in).collect();
    suspects.sort_by(|a, b| b.1.total_cmp(&a.1));
    suspects.truncate(PANEL_BUDGET / PANELS_PER_ITEM[0]);
    let most_panels = (PANEL_BUDGET / suspects.len().max(1)).min(PANELS_PER_ITEM[1]);

    let rules: Vec<_> = domain.patches.iter().zip(rules).map(|(patch, rule)| Some(rule_of(patch, (*rule)?))).collect();
    let examine = |(item, _): &(Item, f64)| {
        let hull = hull_of(item);
        let mut points = Vec::new();
        for panel in panels(hull.dimension, most_panels, 1e-4, |panel| data.bounds(hull.bounds(panel))) {
            let inside = panel_points(&panel, hull.dimension, GAUSS_PAIR);
            points.extend(inside.map(|(shares, weight)| (hull.blend(shares, None), weight * hull.density(shares))));
        }
        let [measure, fine, gross] = data.sums(&points);
        points.clear();
        for &(point, weight) in rules[item.patch as usize].iter().flatten() {
            let frame = mesh.frame(domain.cell(*item), point);
            points.push((frame.position, weight * frame.determinant().abs()));
        }
        let [weights, by_rule, _] = data.sums(&points);
        ((*item, fine - by_rule * measure / weights.max(f64::MIN_POSITIVE)), gross)
    };
    let (missed, grosses): (Vec<(Item, f64)>, Vec<f64>) =
        suspects.par_iter().map(examine).collect_vec().into_iter().unzip();
    // A sample that fell on a peak would stand for all the items around it.
    let clipped = expr.unary(crate::formula::Unary::Abs).binary(crate::formula::Binary::Min, 3.0 * typical);
    let background = Data { expr: &clipped, ..data }.sums(&samples)[2];
    Missed { items: missed, gross: background.max(grosses.iter().sum()) }
}
