//! What all the pictures of a solution share: its fields, its outlines, and where in the mesh the device is.

use super::Picture;
use crate::analysis::Snapshot;
use crate::analysis::results::Sampler;
use crate::error::Result;
use crate::fem::Coordinates;
use crate::mesh::locate::{Location, pull_back};
use crate::mesh::{Facet, Mesh, Point, bounds, difference};
use crate::physics::{Field, Listing};

/// The room left around a device's regions, and around bare electrodes, as a share of their size.
const MARGIN: f64 = 0.2;
const ELECTRODE_MARGIN: f64 = 1.0;
/// The view zooms in on the device if that takes at most this share of the mesh's length along some axis.
const WORTH_ZOOMING: f64 = 0.8;
/// The outer half of the air is of no interest if the solution varies there by less than this share of its range.
const FAR_FIELD_VARIATION: f64 = 0.4;
const SAMPLED_CELLS: usize = 20_000;

/// The lowest and highest corner of a box.
pub type Bounds = [Point; 2];

/// A facet at which a zone ends.
#[derive(Clone, Copy)]
pub struct Border {
    pub facet: Facet,
    pub zone: usize,
    /// The zone on its other side, unless that is the outside.
    pub beyond: Option<usize>,
}

pub struct Scene<'a> {
    pub snapshot: &'a Snapshot,
    pub sampler: Sampler<'a>,
    /// The facets at which zones end. A border between two zones is listed from both sides.
    pub borders: Vec<Border>,
    /// The mesh's bounding box, along its own axes.
    pub whole: Bounds,
    /// For each zone, whether it is only the air around a device.
    pub is_air: Vec<bool>,
    /// The device with a margin, if it has air around it.
    device: Option<Bounds>,
}

/// What contour lines are drawn of: field lines where the physics has them, and else `u`.
pub fn potential(snapshot: &Snapshot) -> Option<Field> {
    let requests = &snapshot.requests;
    match &requests.vocabulary.field_lines {
        Some(formula) => Some(Field::built_in("field lines", vec![formula.clone()], false, Listing::OnRequest, "")),
        None => requests.field("u").cloned(),
    }
}

/// The least and the greatest of some values.
pub fn extremes(values: impl IntoIterator<Item = f64>) -> [f64; 2] {
    let finite = values.into_iter().filter(|value| value.is_finite());
    finite.fold([f64::MAX, f64::MIN], |[low, high], value| [low.min(value), high.max(value)])
}

/// Along which axis a box is thinnest, next thinnest and thickest. Among equals the last axis comes first.
pub fn axes_by_size([low, high]: Bounds) -> [usize; 3] {
    let mut axes = [2, 1, 0];
    // In single precision, lengths that differ only by rounding compare equal.
    axes.sort_by(|&a, &b| ((high[a] - low[a]) as f32).total_cmp(&((high[b] - low[b]) as f32)));
    axes
}

fn borders(mesh: &Mesh) -> Vec<Border> {
    let zone = |facet: Facet| mesh.zones[facet.cell as usize] as usize;
    let outer = mesh.outer.iter().map(|&facet| Border { facet, zone: zone(facet), beyond: None });
    let inner = mesh.interfaces().into_iter().filter_map(|side| {
        Some(Border { facet: side.facet, zone: zone(side.facet), beyond: Some(zone(side.opposite?)) })
    });
    outer.chain(inner).collect()
}

impl<'a> Scene<'a> {
    /// Prepares to draw these fields, and also the default field and the potential.
    pub fn new(snapshot: &'a Snapshot, fields: &[&Field]) -> Result<Self> {
        let mesh = snapshot.mesh();
        let potential = potential(snapshot);
        let mut fields = fields.to_vec();
        fields.extend(potential.iter().chain(snapshot.requests.vocabulary.fields.first()));
        let sampler = Sampler::new(snapshot, &fields)?;
        let borders = borders(mesh);
        let mut whole = bounds(sampler.space.points.iter().chain(mesh.points.iter()).copied());
        for corner in &mut whole {
            corner[mesh.dimension..].fill(0.0);
        }
        // The search tree is built here once, before the pixels ask for it from several threads.
        sampler.space.locate(whole[0]);
        let mut scene =
            Self { snapshot, sampler, borders, whole, is_air: vec![false; mesh.zone_regions.len()], device: None };
        // Modes fill their whole cavity, so there is no device to zoom in on.
        if mesh.dimension > 1 && snapshot.modes().next().is_none() {
            scene.find_device();
        }
        Ok(scene)
    }

    pub fn mesh(&self) -> &Mesh {
        self.snapshot.mesh()
    }

    /// Where a place in a cell is drawn.
    pub fn position(&self, cell: usize, reference: Point) -> Point {
        self.snapshot.coordinates().to_drawing(self.mesh().frame(cell, reference).position)
    }

    /// The pieces that a side must be cut into to look as curved as it is.
    pub fn curved_steps(&self) -> usize {
        match (self.snapshot.coordinates(), self.mesh().order) {
            (Coordinates::Polar, _) => 16,
            (_, 1) => 1,
            _ if self.mesh().dimension == 3 => 3,
            _ => 6,
        }
    }

    /// The bounding box of some zones. If they have no cells, its low corner is above its high one.
    pub fn around_zones(&self, is_meant: impl Fn(usize) -> bool) -> Bounds {
        let own = self.borders.iter().filter(|border| is_meant(border.zone));
        bounds(own.flat_map(|border| self.mesh().facet_points(border.facet)))
    }

    /// How many of the mesh's sides a box reaches, not counting the axis of a body of revolution; and how many there are.
    fn sides_reached(&self, own: Bounds) -> (usize, usize) {
        let size = difference(self.whole[1], self.whole[0]);
        let sides = (0..self.mesh().dimension).flat_map(|axis| [(0, axis), (1, axis)]);
        let sides = sides.filter(|&side| side != (0, 0) || !self.snapshot.coordinates().is_radial());
        let is_reached =
            |&(end, axis): &(usize, usize)| (own[end][axis] - self.whole[end][axis]).abs() < 0.02 * size[axis];
        (sides.clone().filter(is_reached).count(), sides.count())
    }

    /// Air is a zone that spans the mesh, and on whose far side nothing happens. The device is the other zones, and the
    /// named boundaries that lie within.
    fn find_device(&mut self) {
        let mesh = self.mesh();
        let mut corners = vec![Vec::new(); self.is_air.len()];
        for border in &self.borders {
            corners[border.zone] =
                bounds(corners[border.zone].iter().copied().chain(mesh.facet_points(border.facet))).to_vec();
        }
        let spans = |own: &Vec<Point>| {
            let (reached, all) = self.sides_reached(bounds(own.clone()));
            reached == all
        };
        let is_air: Vec<bool> = corners.iter().map(spans).collect();
        let parts: Vec<Point> =
            corners.into_iter().zip(&is_air).filter(|pair| !pair.1).flat_map(|pair| pair.0).collect();
        let (solid, margin) = if parts.is_empty() {
            let boxes = mesh.boundaries.iter().filter(|boundary| !boundary.facets.is_empty());
            let boxes = boxes.map(|own| bounds(own.facets.iter().flat_map(|&facet| mesh.facet_points(facet))));
            (bounds(boxes.filter(|&own| self.sides_reached(own).0 == 0).flatten()), ELECTRODE_MARGIN)
        } else {
            (bounds(parts.iter().copied()), MARGIN)
        };
        let size = extremes(difference(solid[1], solid[0]))[1];
        if !is_air.contains(&true) || size <= 0.0 || !self.is_uniform_far_from(solid) {
            return;
        }
        self.device = Some([solid[0].map(|low| low - margin * size), solid[1].map(|high| high + margin * size)]);
        if !parts.is_empty() {
            self.is_air = is_air;
        }
    }

    fn is_uniform_far_from(&self, [low, high]: Bounds) -> bool {
        let mesh = self.mesh();
        let vocabulary = &self.snapshot.requests.vocabulary;
        let field = &vocabulary.fields[0];
        // A magnetic field always needs air around it.
        if vocabulary.field_lines.is_some() || field.is_vector {
            return true;
        }
        let on_border = |Border { facet, .. }: &Border| Location {
            cell: facet.cell as usize,
            reference: mesh.shapes[facet.cell as usize].centre_of(facet.vertices),
        };
        let cells = (0..mesh.cell_count()).step_by(mesh.cell_count().div_ceil(SAMPLED_CELLS));
        let inside = cells.map(|cell| Location { cell, reference: mesh.shapes[cell].centre() });
        let locations: Vec<Location> = self.borders.iter().map(on_border).chain(inside).collect();
        let distance = |location: &Location| {
            let at = mesh.frame(location.cell, location.reference).position;
            extremes((0..mesh.dimension).map(|axis| (low[axis] - at[axis]).max(at[axis] - high[axis])))[1]
        };
        let values = self.sampler.sizes(field, &locations);
        let farthest = extremes(locations.iter().map(distance))[1];
        let far = values.iter().zip(&locations).filter(|pair| distance(pair.1) > 0.5 * farthest).map(|pair| *pair.0);
        let far = extremes(far);
        let all = extremes(values.iter().copied());
        farthest > 0.0 && far[1] - far[0] < FAR_FIELD_VARIATION * (all[1] - all[0])
    }

    /// What a picture shows, along the mesh's own axes.
    pub fn window(&self, picture: &Picture) -> Bounds {
        let mut window = self.whole;
        let may_zoom = picture.window == [None; 3] && self.snapshot.coordinates() != Coordinates::Polar;
        if may_zoom && let Some([low, high]) = self.device {
            let near: Bounds = [
                std::array::from_fn(|axis| low[axis].max(window[0][axis])),
                std::array::from_fn(|axis| high[axis].min(window[1][axis])),
            ];
            let size = difference(near[1], near[0]);
            let whole_size = difference(window[1], window[0]);
            let holds_slice = picture.slice.is_none_or(|(axis, at)| (low[axis]..high[axis]).contains(&at));
            if holds_slice && (0..3).any(|axis| size[axis] < WORTH_ZOOMING * whole_size[axis]) {
                window = near;
            }
        }
        for (axis, range) in picture.window.iter().enumerate() {
            [window[0][axis], window[1][axis]] = range.unwrap_or([window[0][axis], window[1][axis]]);
        }
        window
    }

    /// The bounding box of a window in the drawing. In polar coordinates it encloses the window's arcs.
    pub fn drawn(&self, [low, high]: Bounds) -> Bounds {
        if self.snapshot.coordinates() != Coordinates::Polar {
            return [low, high];
        }
        let angles = (0..=720).map(|step| low[1] + (high[1] - low[1]) * f64::from(step) / 720.0);
        bounds(angles.flat_map(|phi| [low[0], high[0]].map(|r| Coordinates::Polar.to_drawing([r, phi, 0.0]))))
    }

    /// Finds the location in the mesh that is drawn at this point. The `last` cell found is tried first, since
    /// neighbouring pixels mostly share it.
    pub fn locate_drawn(&self, mut point: Point, last: &mut Option<usize>) -> Option<Location> {
        if self.snapshot.coordinates() == Coordinates::Polar {
            let first_angle = self.whole[0][1];
            let angle = first_angle + (point[1].atan2(point[0]) - first_angle).rem_euclid(std::f64::consts::TAU);
            point = [point[0].hypot(point[1]), angle, 0.0];
        }
        let in_last = last.and_then(|cell| Some(Location { cell, reference: pull_back(self.mesh(), cell, point)? }));
        let found = in_last
            .filter(|own| self.mesh().shapes[own.cell].distance_outside(own.reference) < 0.0)
            .or_else(|| self.sampler.space.locate(point));
        *last = found.map(|location| location.cell);
        found
    }

    /// The names of the drawing's axes.
    pub fn axis_names(&self) -> &'static [&'static str] {
        let is_polar = self.snapshot.coordinates() == Coordinates::Polar;
        if is_polar { &["r cos(phi)", "r sin(phi)"] } else { self.snapshot.axes() }
    }

    /// The plane that a picture cuts along; by default `share` of the way across. A lone body is cut across its thinnest
    /// direction, which shows most. A device's parts are as a rule stacked along that, so its cut goes through them all.
    pub fn slice(&self, picture: &Picture, share: f64) -> (usize, f64) {
        let has_parts = self.is_air.contains(&true) && picture.window == [None; 3];
        let [low, high] = if has_parts { self.around_zones(|zone| !self.is_air[zone]) } else { self.window(picture) };
        let axis = if self.mesh().dimension == 3 { axes_by_size([low, high])[usize::from(has_parts)] } else { 2 };
        picture.slice.unwrap_or((axis, low[axis] + share * (high[axis] - low[axis])))
    }
}
