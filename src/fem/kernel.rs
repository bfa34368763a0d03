//! Integrates a form over several cells at once, one in each SIMD lane.

use super::element::Element;
use super::form::{Check, Form, Linear, Quadrature};
use super::quadrature::{self, Rule};
use super::{Item, Patch, Space, State};
use crate::error::{Error, Result};
use crate::formula::{Program, Slot, Variable, Variables};
use crate::mesh::lagrange::Jet;
use crate::mesh::shape::position as lattice_position;
use crate::mesh::{Point, Shape, cross, lagrange};
use crate::model::variables::{
    CENTRES, Function, NORMALS, POSITIONS, RATE, RATE_SQUARED, TIME, centre, normal, position,
};
use crate::simd::{LANES, Lanes, widest};
use crate::text::show_number;

/// The basis and the geometry functions at one point of the reference cell.
struct Sample {
    point: Point,
    weight: f64,
    basis: Vec<Jet>,
    geometry: Vec<Jet>,
}

/// The components that have a coefficient, each with the register that holds it.
type Terms = Vec<(usize, Slot)>;

fn compile(program: &mut Program, linear: &Linear) -> Terms {
    linear
        .iter()
        .enumerate()
        .filter(|(_, expr)| !expr.is_zero())
        .map(|(component, expr)| (component, program.compile(expr)))
        .collect()
}

/// A coefficient that is evaluated at a lattice of nodes and interpolated from there.
struct Interpolation {
    variable: Variable,
    program: Program,
    value: Slot,
    nodes: Vec<Sample>,
    /// Each node's weight at each quadrature point.
    weights: Vec<Vec<f64>>,
    /// For Newton: the formula's derivatives by `u` and its partials, and the left side's by the interpolant.
    slopes: Terms,
    sensitivity: Terms,
}

/// A form compiled for one element.
pub struct Kernel {
    pub size: usize,
    pub symmetric: bool,
    pub uniform: bool,
    samples: Vec<Sample>,
    /// On a facet, the reference normal, as long as the face is large.
    normal: Option<Point>,
    centre: Vec<Jet>,
    affine: bool,
    program: Program,
    /// For each matrix, each test component's terms.
    matrices: Vec<Vec<(usize, Terms)>>,
    vectors: Vec<Terms>,
    totals: Vec<Slot>,
    checks: Vec<(Slot, Check)>,
    interpolations: Vec<Interpolation>,
    variables: Variables,
}

/// One cell's results. Where there are several matrices or vectors, their entries alternate.
#[derive(Clone, Default)]
pub struct Local {
    pub matrix: Vec<f64>,
    pub vectors: Vec<f64>,
    pub totals: Vec<f64>,
}

/// A thread's working memory for one kernel.
pub struct Batch {
    origin: [Lanes; 3],
    /// The nodes, measured from the first.
    offsets: Vec<[Lanes; 3]>,
    /// The gradient of each reference coordinate.
    dual: [[Lanes; 3]; 3],
    measure: Lanes,
    normal: [Lanes; 3],
    scales: Vec<Lanes>,
    coefficients: Vec<(Function, Vec<Lanes>)>,
    /// Each component of each basis function.
    basis: [Vec<Lanes>; 4],
    applied: [Vec<Lanes>; 4],
    /// The kernel's own, then each interpolation's.
    registers: Vec<Vec<Lanes>>,
    /// For each interpolation, at each of its nodes: the value, and its derivative by each coefficient of `u`.
    nodal: Vec<Vec<(Lanes, Vec<Lanes>)>>,
    matrix: Vec<Lanes>,
    vectors: Vec<Lanes>,
    pub totals: Vec<Lanes>,
}

fn rule_of(patch: &Patch, rule: Quadrature) -> Rule {
    let rule_for = |shape: Shape| match rule {
        Quadrature::Gauss { degree } => quadrature::on_cell(shape, degree),
        Quadrature::AtVertices => quadrature::at_vertices(shape),
    };
    match (patch.face(), patch.element) {
        (Some(face), element) => quadrature::on_face(element.shape(), face, rule_for),
        (None, Element::Transition(_)) => quadrature::on_quarters(&rule_for(Shape::Quad)),
        (None, element) => rule_for(element.shape()),
    }
}

impl Kernel {
    pub fn new(space: &Space, patch: &Patch, form: &Form) -> Self {
        let (mesh, element, shape) = (&space.mesh, patch.element, patch.element.shape());
        let geometry = lagrange(shape, mesh.order);
        let sample = |(point, weight): (Point, f64)| Sample {
            point,
            weight,
            basis: element.evaluate(point),
            geometry: geometry.evaluate(point),
        };
        let samples: Vec<Sample> = rule_of(patch, form.rule).into_iter().map(sample).collect();
        let mut program = Program::default();
        let mut interpolations = Vec::new();
        for interpolant in &form.interpolants {
            let lattice = lagrange(shape, interpolant.order);
            let mut own = Program::default();
            let slopes = std::array::from_fn(|component| interpolant.expr.derivative(Function::U.component(component)));
            interpolations.push(Interpolation {
                variable: interpolant.variable,
                value: own.compile(&interpolant.expr),
                nodes: lattice.nodes.iter().map(|&node| sample((lattice_position(node, lattice.order), 0.0))).collect(),
                weights: samples.iter().map(|sample| lattice.jets(sample.point).map(|jet| jet[0]).collect()).collect(),
                slopes: if interpolant.sensitivity.is_some() { compile(&mut own, &slopes) } else { Vec::new() },
                sensitivity: interpolant
                    .sensitivity
                    .as_ref()
                    .map_or(Vec::new(), |linear| compile(&mut program, linear)),
                program: own,
            });
        }
        let mut rows = |matrix: &[Linear; 4]| {
            matrix.iter().map(|row| compile(&mut program, row)).enumerate().filter(|row| !row.1.is_empty()).collect()
        };
        let matrices = form.matrices.iter().map(&mut rows).collect();
        let is_sound = |check: &Check| check.value.expr.constant().is_some_and(|value| passes(value, check));
        Self {
            size: samples[0].basis.len(),
            symmetric: form.is_symmetric(),
            uniform: form.is_uniform()
                && space.slopes.is_none()
                && form.checks.iter().all(|check| !check.value.expr.uses(POSITIONS)),
            normal: patch.face().map(|face| shape.face_frame(face).1),
            centre: geometry
                .evaluate(shape.centre_of(patch.boundary.map_or(shape.all_vertices(), |boundary| boundary.0))),
            affine: mesh.order == 1 && (mesh.affine || shape.is_simplex()),
            matrices,
            vectors: form.vectors.iter().map(|linear| compile(&mut program, linear)).collect(),
            totals: form.totals.iter().map(|expr| program.compile(expr)).collect(),
            checks: form
                .checks
                .iter()
                .filter(|check| !is_sound(check))
                .map(|check| (program.compile(&check.value.expr), check.clone()))
                .collect(),
            variables: interpolations
                .iter()
                .fold(program.variables, |all, interpolation| all | interpolation.program.variables),
            samples,
            program,
            interpolations,
        }
    }

    pub fn batch(&self, state: &State) -> Batch {
        let zeros = |count: usize| vec![Lanes::ZERO; count];
        let programs =
            [&self.program].into_iter().chain(self.interpolations.iter().map(|interpolation| &interpolation.program));
        let mut registers: Vec<Vec<Lanes>> = programs.map(Program::registers).collect();
        for (variable, value) in [(TIME, state.time), (RATE, state.rate), (RATE_SQUARED, state.rate * state.rate)] {
            registers.iter_mut().for_each(|registers| registers[variable.0] = Lanes::splat(value));
        }
        Batch {
            origin: Default::default(),
            offsets: vec![Default::default(); self.centre.len()],
            dual: Default::default(),
            measure: Lanes::ZERO,
            normal: Default::default(),
            scales: Vec::new(),
            coefficients: Function::ALL
                .into_iter()
                .filter(|function| self.variables & function.all() != 0)
                .map(|function| (function, zeros(self.size)))
                .collect(),
            basis: std::array::from_fn(|_| zeros(self.size)),
            applied: std::array::from_fn(|_| zeros(self.size)),
            registers,
            nodal: self
                .interpolations
                .iter()
                .map(|interpolation| vec![(Lanes::ZERO, zeros(self.size)); interpolation.nodes.len()])
                .collect(),
            matrix: zeros(self.matrices.len() * self.size * self.size),
            vectors: zeros(self.vectors.len() * self.size),
            totals: zeros(self.totals.len()),
        }
    }

    /// Integrates over up to `LANES` cells. The last cell fills any spare lanes.
    pub fn integrate(&self, space: &Space, state: &State, cells: &[Item], batch: &mut Batch) -> Result<()> {
        let failed = widest!({
            self.gather(space, state, cells, batch);
            self.accumulate(space.mesh.dimension, batch)
        });
        let Some((sample, check, lane)) = failed else { return Ok(()) };
        let (slot, Check { value, when_negative }) = &self.checks[check];
        let registers = &batch.registers[0];
        let found = registers[*slot].0[lane];
        let mut place = space.mesh.show(
            space.mesh.frame(cells[lane.min(cells.len() - 1)].cell as usize, self.samples[sample].point).position,
        );
        for (name, variable) in [("t", TIME), ("u", Function::U.component(0))]
            .into_iter()
            .filter(|named| self.variables & named.1.bit() != 0)
        {
            place += &format!(", {name} = {}", show_number(registers[variable.0].0[lane], 6));
        }
        let fault = match when_negative {
            Some(rule) if found.is_finite() => rule,
            _ => "it must be finite, so look for a division by zero, or a root or logarithm out of range",
        };
        Err(Error::input(format!("{}: it is {} at {place}; {fault}", value.origin, show_number(found, 6))))
    }

    #[inline(always)]
    fn gather(&self, space: &Space, state: &State, cells: &[Item], batch: &mut Batch) {
        let (mesh, points) = (&*space.mesh, &space.mesh.points[..]);
        for lane in 0..LANES {
            let cell = cells[lane.min(cells.len() - 1)].cell as usize;
            for (offset, &node) in batch.offsets.iter_mut().zip(mesh.cells.row(cell)) {
                let point = points[node as usize];
                (offset[0].0[lane], offset[1].0[lane], offset[2].0[lane]) = (point[0], point[1], point[2]);
            }
            for (function, coefficients) in &mut batch.coefficients {
                let values = state.functions[*function as usize];
                // `g` is stored cell by cell, since it may differ between regions.
                if Function::G_PARTS.contains(function) {
                    coefficients
                        .iter_mut()
                        .zip(&values[space.cells.span(cell)])
                        .for_each(|(out, &value)| out.0[lane] = value);
                } else {
                    coefficients
                        .iter_mut()
                        .zip(space.cells.row(cell))
                        .for_each(|(out, &dof)| out.0[lane] = values[dof as usize]);
                }
            }
            if let Some(scales) = space.scales(cell) {
                batch.scales.resize(self.size, Lanes::ZERO);
                batch.scales.iter_mut().zip(scales).for_each(|(out, &scale)| out.0[lane] = scale);
            }
        }
        batch.origin = batch.offsets[0];
        for offset in &mut batch.offsets {
            *offset = [offset[0] - batch.origin[0], offset[1] - batch.origin[1], offset[2] - batch.origin[2]];
        }
        for (_, coefficients) in &mut batch.coefficients {
            coefficients
                .iter_mut()
                .zip(&batch.scales)
                .for_each(|(coefficient, &scale)| *coefficient = *coefficient * scale);
        }
        if self.variables & CENTRES != 0 {
            let middle = batch.position(&self.centre);
            batch.registers.iter_mut().for_each(|registers| registers[centre(0).0..][..3].copy_from_slice(&middle));
        }
    }

    /// Returns the sample, check and lane of the first check that fails.
    #[inline(always)]
    fn accumulate(&self, dimension: usize, batch: &mut Batch) -> Option<(usize, usize, usize)> {
        for results in [&mut batch.matrix, &mut batch.vectors, &mut batch.totals] {
            results.fill(Lanes::ZERO);
        }
        self.evaluate_at_nodes(dimension, batch);
        let needs_gradients = !self.matrices.is_empty() || self.vectors.iter().flatten().any(|term| term.0 > 0);
        for (index, sample) in self.samples.iter().enumerate() {
            if index == 0 || !self.affine {
                batch.map(sample, dimension, self.normal);
            }
            batch.set_variables(0, self.program.variables, sample);
            for (interpolation, nodal) in self.interpolations.iter().zip(&batch.nodal) {
                let weighted = nodal.iter().zip(&interpolation.weights[index]);
                batch.registers[0][interpolation.variable.0] =
                    weighted.fold(Lanes::ZERO, |sum, (node, &weight)| sum + node.0 * weight);
            }
            self.program.run(&mut batch.registers[0]);
            for (position, (slot, check)) in self.checks.iter().enumerate() {
                let values = batch.registers[0][*slot].0;
                if !values.iter().fold(true, |all, &value| all & passes(value, check)) {
                    return values.iter().position(|&value| !passes(value, check)).map(|lane| (index, position, lane));
                }
            }
            let weight = batch.measure * sample.weight;
            for (total, &slot) in batch.totals.iter_mut().zip(&self.totals) {
                *total += batch.registers[0][slot] * weight;
            }
            if needs_gradients || !self.vectors.is_empty() {
                batch.set_basis(sample, needs_gradients);
                self.add_terms(index, weight, batch);
            }
        }
        None
    }

    #[inline(always)]
    fn evaluate_at_nodes(&self, dimension: usize, batch: &mut Batch) {
        for (index, interpolation) in self.interpolations.iter().enumerate() {
            for (node, sample) in interpolation.nodes.iter().enumerate() {
                batch.map(sample, dimension, None);
                batch.set_variables(1 + index, interpolation.program.variables, sample);
                batch.set_basis(sample, !interpolation.slopes.is_empty());
                let registers = &mut batch.registers[1 + index];
                interpolation.program.run(registers);
                batch.nodal[index][node].0 = registers[interpolation.value];
                weigh(
                    &mut batch.nodal[index][node].1,
                    &interpolation.slopes,
                    registers,
                    Lanes::splat(1.0),
                    &batch.basis,
                );
            }
        }
    }

    #[inline(always)]
    fn add_terms(&self, sample: usize, weight: Lanes, batch: &mut Batch) {
        let Batch { basis, applied, registers, matrix, vectors, nodal, .. } = batch;
        let (size, registers) = (self.size, &registers[0][..]);
        for (vector, terms) in vectors.chunks_exact_mut(size).zip(&self.vectors) {
            for &(test, slot) in terms {
                add_scaled(vector, registers[slot] * weight, &basis[test]);
            }
        }
        for (matrix, rows) in matrix.chunks_exact_mut(size * size).zip(&self.matrices) {
            for (test, terms) in rows {
                weigh(&mut applied[*test], terms, registers, weight, basis);
            }
            for (row, entries) in matrix.chunks_exact_mut(size).enumerate() {
                let entries = &mut entries[..if self.symmetric { row + 1 } else { size }];
                for (test, _) in rows {
                    add_scaled(entries, basis[*test][row], &applied[*test]);
                }
            }
        }
        for (interpolation, nodal) in
            self.interpolations.iter().zip(nodal).filter(|(interpolation, _)| !interpolation.sensitivity.is_empty())
        {
            let [tests, trials, ..] = applied;
            weigh(tests, &interpolation.sensitivity, registers, weight, basis);
            trials.fill(Lanes::ZERO);
            nodal
                .iter()
                .zip(&interpolation.weights[sample])
                .for_each(|(node, &share)| add_scaled(trials, Lanes::splat(share), &node.1));
            matrix.chunks_exact_mut(size).zip(tests).for_each(|(entries, test)| add_scaled(entries, *test, trials));
        }
    }

    /// Copies out one lane's results.
    #[inline]
    pub fn extract(&self, batch: &Batch, lane: usize, local: &mut Local) {
        let (size, matrices, vectors) = (self.size, self.matrices.len(), self.vectors.len());
        local.matrix.resize(batch.matrix.len(), 0.0);
        for (part, matrix) in batch.matrix.chunks_exact(size * size).enumerate() {
            for (row, entries) in matrix.chunks_exact(size).enumerate() {
                for (column, entry) in entries[..if self.symmetric { row + 1 } else { size }].iter().enumerate() {
                    local.matrix[(row * size + column) * matrices + part] = entry.0[lane];
                    if self.symmetric {
                        local.matrix[(column * size + row) * matrices + part] = entry.0[lane];
                    }
                }
            }
        }
        local.vectors.resize(batch.vectors.len(), 0.0);
        for (part, vector) in batch.vectors.chunks_exact(size).enumerate() {
            vector.iter().enumerate().for_each(|(row, entry)| local.vectors[row * vectors + part] = entry.0[lane]);
        }
        local.totals.clear();
        local.totals.extend(batch.totals.iter().map(|total| total.0[lane]));
    }
}

#[inline(always)]
fn passes(value: f64, check: &Check) -> bool {
    (value < f64::INFINITY) & (value >= if check.when_negative.is_some() { 0.0 } else { f64::MIN })
}

#[inline(always)]
fn add_scaled(sums: &mut [Lanes], factor: Lanes, terms: &[Lanes]) {
    for (sum, &term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

/// For each basis function, the terms' coefficients times its components, times `weight`.
#[inline(always)]
fn weigh(out: &mut [Lanes], terms: &Terms, registers: &[Lanes], weight: Lanes, basis: &[Vec<Lanes>; 4]) {
    for (index, &(component, slot)) in terms.iter().enumerate() {
        let factor = registers[slot] * weight;
        if index == 0 {
            out.iter_mut().zip(&basis[component]).for_each(|(out, &term)| *out = factor * term);
        } else {
            add_scaled(out, factor, &basis[component]);
        }
    }
}

/// One component of the function that has these coefficients.
#[inline(always)]
fn expand(coefficients: &[Lanes], basis: &[Jet], component: usize) -> Lanes {
    let mut sum = Lanes::ZERO;
    for (&coefficient, jet) in coefficients.iter().zip(basis) {
        sum += coefficient * jet[component];
    }
    sum
}

/// A gradient by reference coordinates, as one by the mesh's.
#[inline(always)]
fn physical<T: Copy>(dual: &[[Lanes; 3]; 3], [a, b, c]: [T; 3]) -> [Lanes; 3]
where
    Lanes: std::ops::Mul<T, Output = Lanes>,
{
    let [x, y, z] = dual;
    [x[0] * a + y[0] * b + z[0] * c, x[1] * a + y[1] * b + z[1] * c, x[2] * a + y[2] * b + z[2] * c]
}

impl Batch {
    /// The nodes weighted by one component of the geometry functions.
    #[inline(always)]
    fn blend(&self, geometry: &[Jet], component: usize, mut sum: [Lanes; 3]) -> [Lanes; 3] {
        for (offset, jet) in self.offsets.iter().zip(geometry).skip(1).filter(|(_, jet)| jet[component] != 0.0) {
            for axis in 0..3 {
                sum[axis] += offset[axis] * jet[component];
            }
        }
        sum
    }

    #[inline(always)]
    fn position(&self, geometry: &[Jet]) -> [Lanes; 3] {
        self.blend(geometry, 0, self.origin)
    }

    #[inline(always)]
    fn map(&mut self, sample: &Sample, dimension: usize, reference_normal: Option<Point>) {
        let mut tangents = [[Lanes::ZERO; 3]; 3];
        for (axis, tangent) in tangents.iter_mut().enumerate() {
            if axis < dimension {
                *tangent = self.blend(&sample.geometry, 1 + axis, *tangent)
            } else {
                tangent[axis] = Lanes::splat(1.0)
            }
        }
        let [a, b, c] = tangents;
        self.dual = [cross(b, c), cross(c, a), cross(a, b)];
        let determinant = a[0] * self.dual[0][0] + a[1] * self.dual[0][1] + a[2] * self.dual[0][2];
        let inverse = Lanes::splat(1.0) / determinant;
        self.dual.as_flattened_mut().iter_mut().for_each(|entry| *entry = *entry * inverse);
        self.measure = determinant.map(f64::abs);
        if let Some(reference) = reference_normal {
            let [x, y, z] = physical(&self.dual, reference);
            let length = (x * x + y * y + z * z).map(f64::sqrt);
            (self.normal, self.measure) = ([x / length, y / length, z / length], self.measure * length);
        }
    }

    #[inline(always)]
    fn set_variables(&mut self, program: usize, used: Variables, sample: &Sample) {
        if used & POSITIONS != 0 {
            let point = self.position(&sample.geometry);
            self.registers[program][position(0).0..][..3].copy_from_slice(&point);
        }
        let registers = &mut self.registers[program];
        if used & NORMALS != 0 {
            registers[normal(0).0..][..3].copy_from_slice(&self.normal);
        }
        for (function, coefficients) in self.coefficients.iter().filter(|(function, _)| used & function.all() != 0) {
            let first = function.component(0);
            registers[first.0] = expand(coefficients, &sample.basis, 0);
            if used & function.all() != first.bit() {
                let basis = &sample.basis;
                let partials =
                    [expand(coefficients, basis, 1), expand(coefficients, basis, 2), expand(coefficients, basis, 3)];
                registers[first.0 + 1..][..3].copy_from_slice(&physical(&self.dual, partials));
            }
        }
    }

    #[inline(always)]
    fn set_basis(&mut self, sample: &Sample, with_gradients: bool) {
        let [values, xs, ys, zs] = &mut self.basis;
        values.iter_mut().zip(&sample.basis).for_each(|(value, jet)| *value = Lanes::splat(jet[0]));
        if with_gradients {
            for (((x, y), z), jet) in xs.iter_mut().zip(ys).zip(zs).zip(&sample.basis) {
                [*x, *y, *z] = physical(&self.dual, [jet[1], jet[2], jet[3]]);
            }
        }
        for component in &mut self.basis {
            component.iter_mut().zip(&self.scales).for_each(|(part, &scale)| *part = *part * scale);
        }
    }
}
