//! A discretised equation, of whatever physics: `inertia u_tt + damping u_t + stiffness u = load`.

use super::{Boundaries, NodalTerms, Pair, Terms};
use crate::error::{Result, refuse};
use crate::fem::symbols::{Place, TIME};
use crate::fem::{Assembler, Check, Constraints, Coordinates, Domain, Site, Space};
use crate::formula::{Coefficient, Expr, Symbol, Unary};
use crate::mesh::matching::Matching;
use crate::mesh::{Facet, Mesh, Point};
use crate::sparse::NumberKind;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Regime {
    Steady,
    Harmonic { omega: f64 },
    Transient,
}

impl Regime {
    pub fn is_harmonic(self) -> bool {
        matches!(self, Self::Harmonic { .. })
    }

    pub fn number_kind(self) -> NumberKind {
        if self.is_harmonic() { NumberKind::Complex } else { NumberKind::Real }
    }
}

/// Dirichlet data: a formula, and the basis functions that take their coefficients from it.
pub struct Prescribed {
    pub value: Pair,
    pub sites: Vec<Site>,
}

/// A load that is not an integral, such as a point source.
pub struct NodalLoad {
    pub value: Pair,
    /// Where the formula is evaluated.
    pub at: Point,
    /// Each basis function's share.
    pub shares: Vec<(u32, f64)>,
}

impl NodalLoad {
    /// All of it on one basis function.
    pub fn on(dof: u32, value: &Pair) -> Self {
        Self { value: value.clone(), at: [0.0; 3], shares: vec![(dof, 1.0)] }
    }

    /// One part of it, on each basis function that it touches.
    pub fn at_time(&self, part: usize, time: f64) -> Result<impl Iterator<Item = (u32, f64)>> {
        let value = self.value[part].finite_at(Place::at(self.at, time))?;
        Ok(self.shares.iter().map(move |&(dof, share)| (dof, value * share)))
    }
}

/// A function in the terms that this equation does not solve for: data on the mesh, or another equation's solution.
#[derive(Clone)]
pub struct GivenFunction {
    pub symbol: Symbol,
    pub space: Arc<Space>,
    pub values: GivenValues,
}

/// A function's coefficients.
#[derive(Clone)]
pub enum GivenValues {
    Constant(Arc<Vec<f64>>),
    /// They are asked for at the time of each step, and whatever uses them is assembled again.
    InTime(Arc<dyn Fn(f64) -> Result<Vec<f64>> + Send + Sync>),
}

/// Its unknowns are the field `U` and the global ones that its space names.
pub struct Equation {
    pub regime: Regime,
    pub coordinates: Coordinates,
    pub nonlinear: bool,
    pub assembler: Assembler,
    /// For each patch of the domain. Terms that need a rule of their own are kept apart.
    pub terms: Vec<Vec<Terms>>,
    /// Each boundary entry's facets, less those that later entries override.
    pub entry_facets: Vec<Vec<Facet>>,
    /// For each zone, the mesh's region whose data hold in it.
    pub zone_regions: Vec<Option<usize>>,
    pub prescribed: Vec<Prescribed>,
    /// How the two sides of each periodic pair match.
    pub periodic: Vec<Matching>,
    /// The periodic jumps, indexed by the `offset` that was given to `tie`.
    pub offsets: Vec<Pair>,
    /// Formulas of time that must not be negative whenever the Dirichlet values and the jumps are imposed.
    pub boundary_checks: Vec<Check>,
    pub nodal_loads: Vec<NodalLoad>,
    pub nodal_terms: Option<Arc<dyn NodalTerms>>,
    pub given: Vec<GivenFunction>,
    /// Every formula that it is made from, as the user wrote it.
    pub data: Vec<Coefficient>,
}

impl Coefficient {
    /// Data such as sqrt(t) have no rate at the start; then the first step supplies it.
    pub fn time_derivative(&self, order: usize) -> Self {
        self.with((0..order).fold(self.expr.clone(), |expr: Expr, _| expr.derivative(TIME).unary(Unary::FiniteOrZero)))
    }

    fn finite_at(&self, place: Place) -> Result<f64> {
        let value = place.evaluate(&self.expr);
        if !value.is_finite() {
            refuse!("{}: it is {value}, and must be finite; look for a division by zero", self.origin);
        }
        Ok(value)
    }
}

impl Equation {
    pub fn domain(&self) -> &Arc<Domain> {
        &self.assembler.domain
    }

    pub fn space(&self) -> &Arc<Space> {
        &self.assembler.domain.space
    }

    pub fn mesh(&self) -> &Mesh {
        self.assembler.domain.mesh()
    }

    pub fn constraints(&self) -> &Constraints {
        &self.assembler.constraints
    }

    /// One, or in a harmonic problem two: those of sin and of cos.
    pub fn parts(&self) -> usize {
        self.regime.number_kind().width()
    }

    pub fn facets_of(&self, boundaries: &Boundaries) -> Result<Vec<Facet>> {
        boundaries.facets(self.mesh(), self.coordinates, &self.entry_facets)
    }

    /// Whether something that `uses` some symbols changes with time, directly or through a given function.
    pub fn changes_in_time(&self, uses: impl Fn(Symbol) -> bool) -> bool {
        let mut changing = self.given.iter().filter(|function| matches!(function.values, GivenValues::InTime(_)));
        uses(TIME) || changing.any(|function| uses(function.symbol))
    }

    pub fn has_inertia(&self) -> bool {
        self.has_derivative(2)
    }

    /// Whether it has the first or the second time derivative.
    pub fn has_derivative(&self, order: usize) -> bool {
        self.terms.iter().flatten().any(|terms| ![&terms.damping, &terms.inertia][order - 1].is_zero())
    }

    /// Sets the fixed and tied coefficients from one part of the data, or from its time derivative of this `order`.
    pub fn impose(&self, part: usize, time: f64, order: usize, coefficients: &mut [f64]) -> Result<()> {
        for Check { value, when_negative } in &self.boundary_checks {
            if Place::at([0.0; 3], time).evaluate(&value.expr) < 0.0 {
                refuse!("{}: {}", value.origin, when_negative.unwrap_or_default());
            }
        }
        for Prescribed { value, sites } in &self.prescribed {
            let values = self.space().interpolate(&value[part].time_derivative(order), sites, time)?;
            sites.iter().zip(values).for_each(|(site, value)| coefficients[site.dof as usize] = value);
        }
        let offset = |offset: &Pair| offset[part].time_derivative(order).finite_at(Place::at([0.0; 3], time));
        let offsets: Vec<f64> = self.offsets.iter().map(offset).collect::<Result<_>>()?;
        if let Some(dof) = self.constraints().contradiction(&offsets) {
            refuse!(
                "{}: the jump cannot hold at {}, where the two boundaries meet or are joined in another way too; remove the jump, or that node",
                self.offsets.iter().flatten().find(|jump| !jump.expr.is_zero()).map_or("", |jump| &jump.origin),
                self.mesh().show(self.space().points[dof as usize])
            );
        }
        self.constraints().complete(coefficients, &offsets);
        Ok(())
    }

    /// Each part's coefficients with every unknown zero.
    pub fn lift(&self, time: f64) -> Result<Vec<Vec<f64>>> {
        let mut parts = vec![vec![0.0; self.space().len()]; self.parts()];
        for (index, part) in parts.iter_mut().enumerate() {
            self.impose(index, time, 0, part)?;
        }
        Ok(parts)
    }

    pub fn given_at(&self, time: f64) -> Result<Vec<(Symbol, Arc<Vec<f64>>)>> {
        let at_time = |function: &GivenFunction| match &function.values {
            GivenValues::Constant(values) => Ok((function.symbol, values.clone())),
            GivenValues::InTime(values_at) => Ok((function.symbol, Arc::new(values_at(time)?))),
        };
        self.given.iter().map(at_time).collect()
    }

    /// One part of the nodal loads, on each basis function that they touch.
    pub fn nodal_loads_at(&self, part: usize, time: f64) -> Result<Vec<(u32, f64)>> {
        let mut loads = Vec::new();
        for load in &self.nodal_loads {
            loads.extend(load.at_time(part, time)?);
        }
        Ok(loads)
    }

    /// Adds the nodal loads to `count` vectors whose entries alternate: the parts of one, or several real ones.
    pub fn add_nodal_loads(&self, time: f64, vectors: &mut [f64], count: usize) -> Result<()> {
        for vector in 0..count.min(vectors.len()) {
            for (dof, load) in self.nodal_loads_at(vector % self.parts(), time)? {
                self.constraints().add_load(dof, load, count, &mut vectors[vector..]);
            }
        }
        Ok(())
    }
}
