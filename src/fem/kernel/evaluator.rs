//! Formulas on the reference cell, evaluated at one sample after another for several cells at once.

use super::pullback::{COORDINATES, REFERENCE_POINT, VERTEX_RADIUS, reference_component};
use super::samples::{Sample, Table, tabulate};
use crate::fem::element::Element;
use crate::fem::symbols::{CENTRE, INTERPOLANT, POSITION, component};
use crate::fem::{Bindings, Domain, Form, Item, Partner, Patch, Space};
use crate::formula::{Program, Slot, Symbol, Variable};
use crate::mesh::{Mesh, Point};
use crate::ragged::Ragged;
use crate::simd::{LANES, Lanes};
use std::sync::Arc;

/// A table's entry below this is the rounding of a zero.
const ROUNDING: f64 = 1e-14;

/// Places in a list of lanes, each with its factor.
pub type Combination = Vec<(u32, f64)>;

#[inline(always)]
pub fn combine(terms: &[(u32, f64)], lanes: &[Lanes]) -> Lanes {
    let mut sum = Lanes::ZERO;
    for &(place, factor) in terms {
        sum += lanes[place as usize] * factor;
    }
    sum
}

#[inline(always)]
fn starts_of(lists: &Ragged, rows: &[usize; LANES]) -> [usize; LANES] {
    let starts = &lists.starts[..];
    let mut firsts = [0; LANES];
    for lane in 0..LANES {
        firsts[lane] = starts[rows[lane]];
    }
    firsts
}

/// The coordinates of the cells whose nodes are listed from `firsts` on, node after node.
#[inline(always)]
fn gather_points<const DIMENSION: usize>(mesh: &Mesh, firsts: &[usize; LANES], coordinates: &mut [Lanes]) {
    let points = &mesh.points[..];
    for (node, out) in coordinates.as_chunks_mut::<DIMENSION>().0.iter_mut().enumerate() {
        let nodes = &mesh.cells.items[node..];
        for lane in 0..LANES {
            let point = points[nodes[firsts[lane]] as usize];
            for axis in 0..DIMENSION {
                out[axis].0[lane] = point[axis];
            }
        }
    }
}

/// A function whose coefficients are gathered for each cell.
struct Gathered {
    symbol: Symbol,
    /// `None` for the domain's own space, whose functions include any partner.
    space: Option<Arc<Space>>,
    element: Element,
    first: usize,
    count: usize,
}

/// Where each cell's coordinates and coefficients go in one list of lanes.
pub struct Gatherer {
    /// Of the geometry. Each axis has the first node's coordinate, then the others' offsets from it.
    nodes: usize,
    dimension: usize,
    functions: Vec<Gathered>,
    /// The last of the lanes holds the number 1.
    pub len: usize,
}

impl Gatherer {
    pub fn new(domain: &Domain, patch: &Patch, form: &Form, size: usize) -> Self {
        let mesh = domain.mesh();
        let nodes = crate::mesh::lagrange(patch.element.shape(), mesh.order).nodes.len();
        let mut gatherer =
            Self { nodes, dimension: mesh.dimension, functions: Vec::new(), len: nodes * mesh.dimension };
        let is_basis = |symbol: Symbol| [crate::fem::symbols::TEST, crate::fem::symbols::TRIAL].contains(&symbol);
        for Variable { symbol, .. } in form.variables().filter(|variable| variable.symbol.is_function) {
            if is_basis(symbol) || gatherer.functions.iter().any(|known| known.symbol == symbol) {
                continue;
            }
            let space = form.spaces.iter().find(|bound| bound.0 == symbol).map(|bound| bound.1.clone());
            let element = space.as_ref().map_or(patch.element, |space| space.element_like(patch.element));
            let count = if space.is_some() { element.nodes().len() } else { size };
            gatherer.functions.push(Gathered { symbol, space, element, first: gatherer.len, count });
            gatherer.len += count;
        }
        gatherer.len += 1;
        gatherer
    }

    pub fn highest_order(&self) -> usize {
        self.functions.iter().map(|function| function.element.order()).max().unwrap_or(0)
    }

    /// Each function's coefficients, in the order that `gather` wants.
    pub fn bind<'a>(&self, state: &Bindings<'a>) -> Vec<&'a [f64]> {
        self.functions.iter().map(|function| state.coefficients(function.symbol)).collect()
    }

    /// The last item fills any spare lanes.
    #[inline(always)]
    pub fn gather(&self, domain: &Domain, bound: &[&[f64]], items: &[Item], lanes: &mut [Lanes]) {
        let mesh = domain.mesh();
        let mut rows = [0; LANES];
        let mut cells = [0; LANES];
        for lane in 0..LANES {
            let item = items[lane.min(items.len() - 1)];
            rows[lane] = item.row as usize;
            cells[lane] = domain.cell(item);
        }
        lanes[self.len - 1] = Lanes::splat(1.0);
        let (coordinates, _) = lanes.split_at_mut(self.nodes * self.dimension);
        let firsts = starts_of(&mesh.cells, &cells);
        match self.dimension {
            1 => gather_points::<1>(mesh, &firsts, coordinates),
            2 => gather_points::<2>(mesh, &firsts, coordinates),
            _ => gather_points::<3>(mesh, &firsts, coordinates),
        }
        // Measured from the first node, so that a small cell far from the origin keeps its digits.
        let (origin, others) = coordinates.split_at_mut(self.dimension);
        for node in others.chunks_exact_mut(self.dimension) {
            for (coordinate, &origin) in node.iter_mut().zip(&*origin) {
                *coordinate = *coordinate - origin;
            }
        }
        for (function, values) in self.functions.iter().zip(bound) {
            let out = &mut lanes[function.first..][..function.count];
            let space = function.space.as_ref();
            let dofs: &Ragged = space.map_or(&domain.dofs, |space| &space.cells);
            let firsts = starts_of(dofs, if space.is_some() { &cells } else { &rows });
            let values = *values;
            for (index, out) in out.iter_mut().enumerate() {
                let dofs = &dofs.items[index..];
                for lane in 0..LANES {
                    out.0[lane] = values[dofs[firsts[lane]] as usize];
                }
            }
            for (lane, &cell) in cells.iter().enumerate() {
                let Some(scales) = space.unwrap_or(&domain.space).scales(cell) else { break };
                out.iter_mut().zip(scales.iter().cycle()).for_each(|(out, scale)| out.0[lane] *= scale);
            }
        }
    }
}

/// What each variable is at each sample, as a combination of the gathered lanes.
pub struct Tables<'a> {
    gatherer: &'a Gatherer,
    points: Vec<Point>,
    geometry: Table,
    /// The geometry at the centre, and at the first vertex, where an affine map's Jacobian has fewest terms.
    centre: Table,
    corner: Option<Table>,
    functions: Vec<Table>,
}

impl<'a> Tables<'a> {
    pub fn new(
        domain: &Domain,
        patch: &Patch,
        gatherer: &'a Gatherer,
        samples: &[Sample],
        affine: bool,
        second: bool,
    ) -> Self {
        let shape = patch.element.shape();
        let geometry = |samples: &[Sample]| {
            tabulate(Element::Lagrange(shape, domain.mesh().order), Partner::None, samples, second)
        };
        let own = |function: &Gathered| {
            tabulate(
                function.element,
                if function.space.is_none() { patch.partner } else { Partner::None },
                samples,
                second,
            )
        };
        Self {
            gatherer,
            points: samples.iter().map(|sample| sample.point).collect(),
            // A lumped rule moves the functions to the nodes, but not the point itself.
            geometry: geometry(&samples.iter().map(|sample| Sample::at(sample.point)).collect::<Vec<Sample>>()),
            centre: geometry(&[Sample::at(shape.centre_of(patch.facet.unwrap_or(shape.all_vertices())))]),
            corner: affine.then(|| geometry(&[Sample::at([0.0; 3])])),
            functions: gatherer.functions.iter().map(own).collect(),
        }
    }

    /// One combination for each sample, or one for all. `None` for a variable that is not made of gathered lanes.
    fn combinations(&self, variable: Variable) -> Option<Vec<Combination>> {
        let dimension = self.gatherer.dimension;
        let of_axis = |table: &Table, axis: usize, part: usize| -> Vec<Combination> {
            let factor = |node: usize, entry: f64| if node == 0 { f64::from(part == component::VALUE) } else { entry };
            let at_sample = |row: &Vec<_>| {
                let entries = row.iter().map(|components: &[f64; component::COUNT]| components[part]).enumerate();
                entries.map(|(node, entry)| ((node * dimension + axis) as u32, factor(node, entry))).collect()
            };
            if axis < dimension { table.iter().map(at_sample).collect() } else { vec![Vec::new()] }
        };
        let mut all = match (variable.symbol, reference_component(variable)) {
            (POSITION, _) => of_axis(&self.geometry, variable.component, component::VALUE),
            (CENTRE, _) => of_axis(&self.centre, variable.component, component::VALUE),
            (REFERENCE_POINT, _) => {
                let one = self.gatherer.len as u32 - 1;
                self.points.iter().map(|point| vec![(one, point[variable.component])]).collect()
            }
            (VERTEX_RADIUS, _) if variable.component == 0 => vec![vec![(0, 1.0)]],
            (VERTEX_RADIUS, _) => vec![vec![(0, 1.0), ((variable.component * dimension) as u32, 1.0)]],
            (_, None) => return None,
            (symbol, Some(part)) => match COORDINATES.iter().position(|&coordinate| coordinate == symbol) {
                Some(axis) => of_axis(self.corner.as_ref().unwrap_or(&self.geometry), axis, part),
                None => {
                    let index = self.gatherer.functions.iter().position(|function| function.symbol == symbol)?;
                    let first = self.gatherer.functions[index].first as u32;
                    let at_sample =
                        |row: &Vec<[f64; component::COUNT]>| (first..).zip(row.iter().map(|one| one[part])).collect();
                    self.functions[index].iter().map(at_sample).collect()
                }
            },
        };
        all.iter_mut().for_each(|terms: &mut Combination| terms.retain(|term| term.1.abs() > ROUNDING));
        if all.iter().all(|terms| *terms == all[0]) {
            all.truncate(1);
        }
        Some(all)
    }

    /// Whether a variable differs from one sample to the next.
    pub fn varies(&self, variable: Variable) -> bool {
        variable.symbol == INTERPOLANT || self.combinations(variable).is_some_and(|all| all.len() > 1)
    }
}

pub struct Evaluator {
    program: Program,
    /// The variables that the state gives.
    numbers: Vec<(Variable, Slot)>,
    /// Those that hold for a whole cell.
    steady: Vec<(Slot, Combination)>,
    /// Those with a combination for each sample.
    varying: Vec<(Slot, Vec<Combination>)>,
}

impl Evaluator {
    pub fn new(mut program: Program, tables: &Tables) -> Self {
        let mut numbers = Vec::new();
        let mut steady = Vec::new();
        let mut varying = Vec::new();
        let mut changing = Vec::new();
        for &(variable, slot) in &program.inputs {
            match tables.combinations(variable) {
                Some(mut all) if all.len() == 1 => steady.push((slot, all.remove(0))),
                Some(all) => {
                    varying.push((slot, all));
                    changing.push(variable);
                }
                None if variable.symbol == INTERPOLANT => changing.push(variable),
                None => numbers.push((variable, slot)),
            }
        }
        program.hoist(|variable| changing.contains(&variable));
        Self { program, numbers, steady, varying }
    }

    pub fn slot_of(&self, variable: Variable) -> Option<Slot> {
        self.program.inputs.iter().find(|input| input.0 == variable).map(|input| input.1)
    }

    pub fn registers(&self, state: &Bindings) -> Vec<Lanes> {
        let mut registers = self.program.registers();
        self.numbers.iter().for_each(|&(variable, slot)| registers[slot] = Lanes::splat(state.number(variable)));
        registers
    }

    /// Computes all that holds for the whole of each cell.
    #[inline(always)]
    pub fn enter_cells(&self, gathered: &[Lanes], registers: &mut [Lanes]) {
        for (slot, terms) in &self.steady {
            registers[*slot] = combine(terms, gathered);
        }
        self.program.run_hoisted(registers);
    }

    #[inline(always)]
    pub fn move_to(&self, sample: usize, gathered: &[Lanes], registers: &mut [Lanes]) {
        for (slot, terms) in &self.varying {
            registers[*slot] = combine(&terms[sample], gathered);
        }
        self.program.run(registers);
    }
}
