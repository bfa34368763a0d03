//! Interpolation between Lagrange elements of different orders on one mesh.

use super::{Basis, Constraints, Space};
use crate::mesh::shape::position;
use crate::mesh::{Shape, lagrange};
use crate::ragged::NONE;
use crate::sparse::Matrix;

/// A linear function's value below this is the rounding of a zero.
const ROUNDING: f64 = 1e-12;

/// From the unknowns at the vertices to all of them, which is multigrid's first coarsening.
/// `None` unless the elements are Lagrange's, of order 2 or more.
pub fn from_linear(space: &Space, constraints: &Constraints) -> Option<Matrix> {
    let Basis::Lagrange(order @ 2..) = space.basis else { return None };
    let shapes = &space.mesh.shapes;
    // For each shape's nodes, the vertices whose functions are not zero there, with their values.
    let values = Shape::ALL.map(|shape| {
        let at_node = |node| {
            let all = lagrange(shape, 1).jets(position(node, order)).map(|jet| jet[0]).enumerate();
            all.filter(|&(_, value)| value > ROUNDING).collect::<Vec<(usize, f64)>>()
        };
        shape.lattice(order).into_iter().map(at_node).collect::<Vec<_>>()
    });
    let mut places = vec![(NONE, 0u32); space.len()];
    let mut hosts = vec![(NONE, 0); constraints.count()];
    for (cell, dofs) in (0..).zip(space.cells.rows()) {
        dofs.iter().zip(0..).for_each(|(&dof, index)| places[dof as usize] = (cell, index));
    }
    // An unknown that a vertex is tied to is a vertex's, and so is one that no cell has.
    let mut is_coarse = vec![false; hosts.len()];
    for (&unknown, (cell, index)) in constraints.unknowns.iter().zip(places).filter(|pair| *pair.0 != NONE) {
        hosts[unknown as usize] = (cell, index);
        is_coarse[unknown as usize] |= cell == NONE || (index as usize) < shapes[cell as usize].vertices().len();
    }
    let mut count = 0;
    let mut next = |&is_coarse: &bool| {
        count += u32::from(is_coarse);
        if is_coarse { count - 1 } else { NONE }
    };
    let columns: Vec<u32> = is_coarse.iter().map(&mut next).collect();
    let row = |unknown: usize, terms: &mut Vec<(u32, f64)>| {
        if is_coarse[unknown] {
            return terms.push((columns[unknown], 1.0));
        }
        let cell = hosts[unknown].0 as usize;
        let index = hosts[unknown].1 as usize;
        let dofs = space.cells.row(cell);
        for (vertex, value) in values[shapes[cell] as usize][index].iter().map(|&(vertex, value)| (dofs[vertex], value))
        {
            if !constraints.is_fixed(vertex as usize) {
                let weight = constraints.weight(vertex as usize) / constraints.weight(dofs[index] as usize);
                terms.push((columns[constraints.unknowns[vertex as usize] as usize], weight * value));
            }
        }
    };
    (count > 0).then(|| Matrix::from_terms(constraints.count(), count as usize, row))
}

/// A function's interpolant by Lagrange elements of another order on the same mesh. `None` if either space has others.
pub fn to_order(from: &Space, to: &Space, coefficients: &[f64]) -> Option<Vec<f64>> {
    let (Basis::Lagrange(from_order), Basis::Lagrange(to_order)) = (from.basis, to.basis) else { return None };
    let mesh = &from.mesh;
    if !mesh.midsides.is_empty() {
        return None;
    }
    // For each shape, the values of the one element's functions at each node of the other.
    let tables = Shape::ALL.map(|shape| {
        let nodes = if mesh.shapes.contains(&shape) { shape.lattice(to_order) } else { Vec::new() };
        let at_node = |node| lagrange(shape, from_order).jets(position(node, to_order)).map(|jet| jet[0]).collect();
        nodes.into_iter().map(at_node).collect::<Vec<Vec<f64>>>()
    });
    let mut result = vec![0.0; to.len()];
    for (cell, (sources, targets)) in from.cells.rows().zip(to.cells.rows()).enumerate() {
        for (&target, weights) in targets.iter().zip(&tables[mesh.shapes[cell] as usize]) {
            result[target as usize] =
                weights.iter().zip(sources).map(|(weight, &source)| weight * coefficients[source as usize]).sum();
        }
    }
    for name in to.globals.iter().filter(|name| from.globals.contains(name)) {
        result[to.global(name) as usize] = coefficients[from.global(name) as usize];
    }
    Some(result)
}
