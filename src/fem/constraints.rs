//! Which basis functions Dirichlet data fix, and the numbering of the rest.

use super::space::{Site, Space};
use super::{Item, Patch};
use crate::error::Result;
use crate::formula::Expr;
use crate::model::variables::NORMALS;
use crate::model::{Condition, Coordinates, Model, Pair};
use crate::ragged::NONE;

pub struct Constraints {
    /// Each basis function's unknown, or `NONE` if it is fixed. Those at a polar origin share one.
    pub unknowns: Vec<u32>,
    pub count: usize,
    /// Formulas, each with the functions that take their values from it.
    fixed: Vec<(Pair, Vec<Site>)>,
}

impl Constraints {
    /// `facets` are in the order of their entries, so that a later entry wins at a shared node.
    pub fn new(space: &Space, model: &Model, patches: &[Patch], facets: &[Item]) -> Self {
        let mut fixed: Vec<(Pair, Vec<Site>)> = Vec::new();
        let mut owners = vec![NONE; space.len()];
        for run in facets.chunk_by(|a, b| a.patch == b.patch) {
            let patch = &patches[run[0].patch as usize];
            let Some((vertices, entry)) = patch.boundary else { continue };
            let Condition::Dirichlet(values) = model.condition(entry, patch.material) else { continue };
            let (nodes, mut sites) = (patch.element.nodes_on(vertices), Vec::new());
            let uses_normal = values.iter().any(|part| part.expr.uses(NORMALS));
            for item in run {
                let normal =
                    if uses_normal { space.mesh.centre_and_normal(patch.facet(item.cell)).1 } else { [0.0; 3] };
                for dof in nodes.iter().map(|&node| space.cells.row(item.cell as usize)[node]) {
                    if std::mem::replace(&mut owners[dof as usize], fixed.len() as u32) != fixed.len() as u32 {
                        sites.push(Site { dof, normal });
                    }
                }
            }
            fixed.push((values, sites));
        }

        let along_axis = |dof: &usize| {
            space.points[*dof][0] == 0.0 && space.slopes.as_ref().is_none_or(|slopes| slopes.dofs[*dof].axes & 1 == 0)
        };
        let polar = model.coordinates == Coordinates::Polar;
        let on_axis: Vec<usize> =
            if polar || model.curl_curl { (0..space.len()).filter(along_axis).collect() } else { Vec::new() };
        // The side r = 0 of a polar mesh is one point, so it has one value and no slope along phi.
        let (tied, zeroed): (Vec<usize>, Vec<usize>) =
            on_axis.into_iter().partition(|&dof| polar && space.is_value(dof));
        fixed.push((Pair::default(), Vec::new()));
        let origin_owner = tied.iter().map(|&dof| owners[dof]).filter(|&owner| owner != NONE).max();
        let taken_over = tied.iter().filter_map(|&dof| Some((dof, origin_owner?)));
        for (dof, owner) in
            zeroed.iter().map(|&dof| (dof, fixed.len() as u32 - 1)).chain(taken_over).collect::<Vec<_>>()
        {
            if std::mem::replace(&mut owners[dof], owner) != owner {
                fixed[owner as usize].1.push(Site { dof: dof as u32, normal: [0.0; 3] });
            }
        }
        (0..).zip(&mut fixed).for_each(|(owner, (_, sites))| sites.retain(|site| owners[site.dof as usize] == owner));

        let (mut unknowns, mut count) = (owners, 0);
        let mut followers = tied.iter().skip(1).peekable();
        for dof in 0..unknowns.len() {
            unknowns[dof] = match followers.next_if_eq(&&dof) {
                Some(_) => unknowns[tied[0]],
                None if unknowns[dof] != NONE => NONE,
                None => {
                    count += 1;
                    count - 1
                }
            };
        }
        Self { unknowns, count: count as usize, fixed }
    }

    /// Sets the fixed coefficients to one part of the Dirichlet data, or to what `derive` makes of it.
    pub fn impose(
        &self,
        space: &Space,
        part: usize,
        time: f64,
        derive: impl Fn(&Expr) -> Expr,
        coefficients: &mut [f64],
    ) -> Result<()> {
        for (values, sites) in &self.fixed {
            let values = space.interpolate(&values[part].with(derive(&values[part].expr)), sites, time)?;
            sites.iter().zip(values).for_each(|(site, value)| coefficients[site.dof as usize] = value);
        }
        Ok(())
    }

    /// Adds `factor` times a vector over the unknowns to the free coefficients. Its entries are `stride` apart.
    pub fn add(&self, factor: f64, step: &[f64], stride: usize, coefficients: &mut [f64]) {
        for (coefficient, &unknown) in coefficients.iter_mut().zip(&self.unknowns).filter(|pair| *pair.1 != NONE) {
            *coefficient += factor * step[unknown as usize * stride];
        }
    }

    /// The free coefficients, by unknown.
    pub fn restrict<T: Copy + Default>(&self, coefficients: impl IntoIterator<Item = T>) -> Vec<T> {
        let mut free = vec![T::default(); self.count];
        for (coefficient, &unknown) in coefficients.into_iter().zip(&self.unknowns).filter(|pair| *pair.1 != NONE) {
            free[unknown as usize] = coefficient;
        }
        free
    }
}
