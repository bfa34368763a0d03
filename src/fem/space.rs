//! The basis functions of a whole mesh, numbered.

use super::element::Element;
use super::hermite::{self, Corners, HermiteDof};
use super::symbols::{POSITION, Place};
use crate::error::{Result, refuse};
use crate::formula::{Coefficient, Expr, Interval};
use crate::limits;
use crate::mesh::lagrange::Jet;
use crate::mesh::locate::{Location, Locator};
use crate::mesh::shape::position as lattice_position;
use crate::mesh::shared_nodes::Support;
use crate::mesh::{Mesh, Point, Shape, lagrange};
use crate::parallel::Spread;
use crate::ragged::Ragged;
use rayon::prelude::*;
use std::cmp::Reverse;
use std::sync::{Arc, OnceLock};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Basis {
    Lagrange(usize),
    Hermite,
    Edge,
}

#[derive(Clone)]
pub struct Space {
    pub mesh: Arc<Mesh>,
    pub basis: Basis,
    /// Each cell's basis functions.
    pub cells: Arc<Ragged>,
    /// Each basis function's node.
    pub points: Arc<Vec<Point>>,
    /// What each coefficient of a Hermite basis is. Empty for any other.
    pub derivatives: Vec<HermiteDof>,
    /// The mesh's nodes that each function of an edge basis runs between. Empty for any other.
    pub edge_ends: Vec<[u32; 2]>,
    /// What each of each cell's reference functions is multiplied by. Empty where that is always 1.
    scales: Vec<f64>,
    /// The names of the global unknowns, such as a conductor's voltage. Their coefficients follow the basis functions'.
    pub globals: Vec<String>,
    /// Linear functions about an axis are replaced by those of [`super::axisymmetric`].
    pub interpolates_flux: bool,
    /// A point on a border belongs to the zone that ranks highest. Empty if all rank alike.
    pub zone_ranks: Vec<usize>,
    locator: Arc<OnceLock<Locator>>,
}

/// A basis function whose coefficient is to be taken from a formula, and what the formula's `NORMAL` is there:
/// the boundary's normal, or for an edge element its edge.
#[derive(Clone, Copy, Debug)]
pub struct Site {
    pub dof: u32,
    pub direction: Point,
}

impl Space {
    fn new(mesh: &Arc<Mesh>, basis: Basis, cells: Arc<Ragged>, points: Arc<Vec<Point>>) -> Self {
        Self {
            mesh: mesh.clone(),
            basis,
            cells,
            points,
            derivatives: Vec::new(),
            scales: Vec::new(),
            edge_ends: Vec::new(),
            globals: Vec::new(),
            interpolates_flux: false,
            zone_ranks: Vec::new(),
            locator: Arc::default(),
        }
    }

    pub fn lagrange(mesh: &Arc<Mesh>, order: usize) -> Result<Self> {
        if order == mesh.order {
            return Ok(Self::new(mesh, Basis::Lagrange(order), mesh.cells.clone(), mesh.points.clone()));
        }
        check_size(mesh, order)?;
        let (cells, points) = number_lattice(mesh, order);
        Ok(Self::new(mesh, Basis::Lagrange(order), Arc::new(cells), Arc::new(points)))
    }

    /// `kinks` gives for each node the axes along which the derivative may jump, one bit each.
    pub fn hermite(mesh: &Arc<Mesh>, kinks: impl FnOnce(&Corners) -> Vec<usize>) -> Result<Self> {
        check_size(mesh, 3)?;
        let corners = Corners::of(mesh)?;
        let hermite::Numbering { cells, points, derivatives, scales } = corners.number(mesh, &kinks(&corners));
        Ok(Self { derivatives, scales, ..Self::new(mesh, Basis::Hermite, Arc::new(cells), Arc::new(points)) })
    }

    /// On tetrahedra, prisms and hexahedra. Each function's point is the middle of its edge's chord.
    pub fn edges(mesh: &Arc<Mesh>) -> Result<Self> {
        const REMEDY: &str = "use a coarser mesh";
        limits::check_memory(
            700.0 * mesh.cell_count() as f64,
            &format!("{}: edge elements on this mesh", mesh.name),
            REMEDY,
        )?;
        let edges = Shape::ALL.map(super::edge::edges);
        let supports =
            Shape::ALL.map(|shape| edges[shape as usize].iter().map(|&ends| Support::between(ends)).collect());
        let numbering = crate::mesh::numbering::number(mesh, &supports);
        let ends_in =
            |cell: usize, edge: usize| edges[mesh.shapes[cell] as usize][edge].map(|end| mesh.cells.row(cell)[end]);
        let ascending = |&(cell, edge): &(u32, u32)| {
            let [first, second] = ends_in(cell as usize, edge as usize);
            [first.min(second), first.max(second)]
        };
        let edge_ends: Vec<[u32; 2]> = numbering.firsts.par_iter().map(ascending).collect_vec();
        let signs = |cell: usize| {
            (0..numbering.cells.row(cell).len())
                .map(move |edge| if ends_in(cell, edge).is_sorted() { 1.0 } else { -1.0 })
        };
        let scales = (0..mesh.cell_count()).into_par_iter().spread().flat_map_iter(signs).collect();
        let points = edge_ends
            .par_iter()
            .map(|&[from, to]| crate::mesh::toward(mesh.points[from as usize], mesh.points[to as usize], 0.5))
            .collect_vec();
        Ok(Self { edge_ends, scales, ..Self::new(mesh, Basis::Edge, Arc::new(numbering.cells), Arc::new(points)) })
    }

    /// The same elements with nothing shared: each cell has coefficients of its own, cell after cell.
    pub fn broken(&self) -> Self {
        let dofs = &self.cells.items;
        Self {
            cells: Arc::new(Ragged { starts: self.cells.starts.clone(), items: (0..dofs.len() as u32).collect() }),
            points: Arc::new(dofs.iter().map(|&dof| self.points[dof as usize]).collect()),
            derivatives: dofs.iter().filter_map(|&dof| self.derivatives.get(dof as usize).copied()).collect(),
            ..self.clone()
        }
    }

    /// The number of a global unknown's coefficient.
    pub fn global(&self, name: &str) -> u32 {
        let place =
            self.globals.iter().position(|own| own == name).expect("the space has a global unknown of this name");
        (self.function_count() + place) as u32
    }

    /// The same mesh and search tree with Lagrange elements.
    pub fn with_order(&self, order: usize) -> Result<Self> {
        Ok(Self {
            locator: self.locator.clone(),
            zone_ranks: self.zone_ranks.clone(),
            ..Self::lagrange(&self.mesh, order)?
        })
    }

    /// The number of coefficients: those of the basis functions, and then the global unknowns.
    pub fn len(&self) -> usize {
        self.function_count() + self.globals.len()
    }

    pub fn function_count(&self) -> usize {
        self.points.len()
    }

    /// That of its elements, as polynomials.
    pub fn order(&self) -> usize {
        self.element(0).order()
    }

    #[inline]
    pub fn element(&self, cell: usize) -> Element {
        match self.mesh.midsides.get(cell) {
            Some(&sides @ 1..) => Element::Transition(sides),
            _ => self.element_on(self.mesh.shapes[cell]),
        }
    }

    #[inline]
    fn element_on(&self, shape: Shape) -> Element {
        match self.basis {
            Basis::Hermite => Element::Hermite(shape),
            Basis::Edge => Element::Edge(shape),
            Basis::Lagrange(order) => Element::Lagrange(shape, order),
        }
    }

    /// This space's element on the cells where another space of the same mesh has that one.
    pub fn element_like(&self, other: Element) -> Element {
        if let Element::Transition(_) = other { other } else { self.element_on(other.shape()) }
    }

    /// The coefficients of the function that is `level` everywhere.
    pub fn constant(&self, level: f64) -> Vec<f64> {
        (0..self.len()).map(|dof| level * f64::from(self.is_value(dof))).collect()
    }

    /// The lowest and highest of the coefficients that are values.
    pub fn range(&self, coefficients: &[f64]) -> Interval {
        Interval::around((0..self.function_count()).filter(|&dof| self.is_value(dof)).map(|dof| coefficients[dof]))
    }

    /// Whether a coefficient is a value of the solution, and not a derivative.
    #[inline]
    pub fn is_value(&self, dof: usize) -> bool {
        dof < self.function_count() && self.derivatives.get(dof).is_none_or(|derivative| derivative.axes == 0)
    }

    /// The basis functions that are values, in the order that users see: the mesh file's, where they are its nodes.
    pub fn nodes(&self) -> Vec<u32> {
        let listed = &self.mesh.file_order;
        if self.basis == Basis::Lagrange(self.mesh.order) && !listed.is_empty() {
            return listed.iter().copied().chain(listed.len() as u32..self.function_count() as u32).collect();
        }
        (0..self.len() as u32).filter(|&dof| self.is_value(dof as usize)).collect()
    }

    /// What each of a cell's reference functions is multiplied by, unless that is 1.
    #[inline]
    pub fn scales(&self, cell: usize) -> Option<&[f64]> {
        (!self.scales.is_empty()).then(|| &self.scales[self.cells.span(cell)])
    }

    fn locator(&self) -> &Locator {
        crate::lazy::cached(&self.locator, || Locator::new(&self.mesh))
    }

    /// Any cell that holds the point.
    pub fn locate(&self, point: Point) -> Option<Location> {
        self.locator().locate(&self.mesh, point)
    }

    /// A location in each zone that holds the point, the zone that ranks highest first.
    fn locate_in_each_zone(&self, point: Point) -> Vec<Location> {
        let mut locations = self.locator().locate_in_each_zone(&self.mesh, point);
        locations.sort_by_key(|location| Reverse(self.zone_ranks.get(self.mesh.zones[location.cell] as usize)));
        locations
    }

    /// Locates a point, which on a border takes the side of the zone that ranks highest.
    pub fn locate_by_rank(&self, point: Point) -> Option<Location> {
        self.locate_in_each_zone(point).first().copied()
    }

    /// The same for a point that a user gave, which must not be outside.
    pub fn locate_given(&self, point: Point, origin: &str) -> Result<Location> {
        Ok(self.locate_given_in_each_zone(point, origin)?[0])
    }

    /// A location in each zone that holds a user's point. There is at least one.
    pub fn locate_given_in_each_zone(&self, point: Point, origin: &str) -> Result<Vec<Location>> {
        let mut locations = self.locate_in_each_zone(point);
        if locations.is_empty()
            && let Some(on_rim) = crate::mesh::rim::onto_facets(&self.mesh, point)
        {
            locations = self.locate_in_each_zone(on_rim);
        }
        if !locations.is_empty() {
            return Ok(locations);
        }
        let [low, high] = crate::mesh::bounds(self.mesh.points.iter().copied()).map(|corner| self.mesh.show(corner));
        refuse!(
            "{origin}: {} is outside the mesh, whose nodes span {low} to {high}; move it inside, clear of any hole",
            self.mesh.show(point)
        )
    }

    /// A cell's basis functions at a point, each with its number, value and plain partial derivatives.
    pub fn basis_at(&self, Location { cell, reference }: Location) -> impl Iterator<Item = (usize, Jet)> {
        let dual = self.mesh.frame(cell, reference).dual();
        let jets = if self.interpolates_flux {
            super::axisymmetric::jets(&self.mesh, cell, reference)
        } else {
            self.element(cell).evaluate(reference)
        };
        let jets = jets.into_iter().zip(self.cells.row(cell)).enumerate();
        jets.map(move |(index, (jet, &dof))| {
            let partial = |axis: usize| (0..3).map(|along| jet[1 + along] * dual[along][axis]).sum();
            let scale = self.scales(cell).map_or(1.0, |scales| scales[index]);
            (dof as usize, [jet[0], partial(0), partial(1), partial(2)].map(|part: f64| part * scale))
        })
    }

    /// A cell's edge functions at a point, each with its number.
    pub fn vectors_at(&self, Location { cell, reference }: Location) -> impl Iterator<Item = (usize, Point)> {
        let frame = self.mesh.frame(cell, reference);
        let functions =
            self.element(cell).tabulate(reference, false).into_iter().zip(self.scales(cell).unwrap_or_default());
        functions.zip(self.cells.row(cell)).map(move |((function, sign), &dof)| {
            (
                dof as usize,
                frame.gradient([0, 1, 2].map(|axis| sign * function[super::symbols::component::VECTOR + axis])),
            )
        })
    }

    /// For each function of a Lagrange space, its node's place in a cell.
    pub fn node_locations(&self) -> Vec<Location> {
        let mut locations = vec![Location { cell: 0, reference: [0.0; 3] }; self.function_count()];
        let mut nodes = rustc_hash::FxHashMap::default();
        for (cell, dofs) in self.cells.rows().enumerate() {
            for (node, &dof) in
                nodes.entry(self.element(cell)).or_insert_with_key(|element| element.nodes()).iter().zip(dofs)
            {
                locations[dof as usize] = Location { cell, reference: node.at };
            }
        }
        locations
    }

    /// All the coefficients of a formula's interpolant, where it must be finite. The global unknowns are zero.
    pub fn interpolant(&self, formula: &Coefficient, time: f64) -> Result<Vec<f64>> {
        let mut coefficients = self.interpolate(formula, &self.all_sites(), time)?;
        coefficients.resize(self.len(), 0.0);
        Ok(coefficients)
    }

    fn all_sites(&self) -> Vec<Site> {
        (0..self.function_count() as u32).map(|dof| Site { dof, direction: [0.0; 3] }).collect()
    }

    pub fn sites_in_zone(&self, zone: u32) -> Vec<Site> {
        let mut inside = vec![false; self.len()];
        for (dofs, _) in self.cells.rows().zip(&self.mesh.zones).filter(|pair| *pair.1 == zone) {
            dofs.iter().for_each(|&dof| inside[dof as usize] = true);
        }
        self.all_sites().into_iter().filter(|site| inside[site.dof as usize]).collect()
    }

    /// The coefficients that interpolate a formula at these sites, finite or not.
    pub fn coefficients(&self, expr: &Expr, sites: &[Site], time: f64) -> Vec<f64> {
        let evaluate = |expr: &Expr, point: &dyn Fn(usize) -> Point| {
            expr.evaluate(sites.len(), |index, variable| {
                Place { point: point(sites[index].dof as usize), normal: sites[index].direction, time }
                    .value_of(variable)
            })
        };
        let mut values = evaluate(expr, &|dof| self.points[dof]);
        if self.basis != Basis::Hermite {
            return values;
        }
        for axes in 1..4 {
            let along = (0..2).filter(|axis| axes >> axis & 1 == 1);
            let derivative = along.fold(expr.clone(), |expr, axis| expr.derivative(POSITION.at(axis)));
            let samples = [0, 1, 2, 3].map(|index| {
                evaluate(&derivative, &|dof| self.derivatives[dof].sample_points(self.points[dof])[index])
            });
            for (index, site) in sites.iter().enumerate() {
                let dof = &self.derivatives[site.dof as usize];
                if dof.axes == axes {
                    values[index] = dof.coefficient(samples.each_ref().map(|sample| sample[index]));
                }
            }
        }
        values
    }

    /// The coefficients that interpolate a formula at these sites, where it must be finite.
    pub fn interpolate(&self, formula: &Coefficient, sites: &[Site], time: f64) -> Result<Vec<f64>> {
        let values = self.coefficients(&formula.expr, sites, time);
        if let Some(index) = values.iter().position(|value| !value.is_finite()) {
            let point = self.mesh.show(self.points[sites[index].dof as usize]);
            refuse!(
                "{}: it is {} at the node {point}, not a finite number; look for a division by zero, or a root or logarithm out of range",
                formula.origin,
                values[index]
            );
        }
        Ok(values)
    }
}

fn check_size(mesh: &Mesh, order: usize) -> Result<()> {
    const REMEDY: &str = "lower `discretization.order` or use a coarser mesh";
    let dofs = mesh.points.len() as f64 * order.pow(mesh.dimension as u32) as f64;
    let pairs = mesh.cell_count() as f64 * lagrange(mesh.shapes[0], order).nodes.len().pow(2) as f64;
    limits::check_count(dofs, "basis functions", REMEDY)?;
    limits::check_memory(12.0 * pairs + 200.0 * dofs, &format!("{}: order {order} on this mesh", mesh.name), REMEDY)
}

fn number_lattice(mesh: &Mesh, order: usize) -> (Ragged, Vec<Point>) {
    let lattices = Shape::ALL.map(|shape| if mesh.shapes.contains(&shape) { shape.lattice(order) } else { Vec::new() });
    let supports: [Vec<Support>; _] =
        Shape::ALL.map(|shape| lattices[shape as usize].iter().map(|&node| Support::new(shape, node, order)).collect());
    let geometry: [Vec<Vec<Jet>>; _] = Shape::ALL.map(|shape| {
        let at_node = |&node| lagrange(shape, mesh.order).evaluate(lattice_position(node, order));
        lattices[shape as usize].iter().map(at_node).collect()
    });
    let numbering = crate::mesh::numbering::number(mesh, &supports);
    let position = |&(cell, node): &(u32, u32)| {
        let shape = mesh.shapes[cell as usize] as usize;
        let node = node as usize;
        mesh.node_position(cell as usize, supports[shape][node].vertices, &geometry[shape][node])
    };
    (numbering.cells, numbering.firsts.par_iter().map(position).collect_vec())
}
