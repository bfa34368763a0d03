//! 3D magnetics on edge elements: `curl(reluctivity (curl A - remanence)) + conductivity A_t = source`.
//!
//! Nothing fixes the gauge where nothing conducts. The matrix is then singular, the system is consistent, and B is the same
//! for all of its solutions.

use super::currents::{self, load_degree, source_density};
use super::model::vector_of;
use super::walls::Potential;
use super::{Magnetics, Medium, Source};
use crate::error::Result;
use crate::fem::calculus::{Vector, curl, dot, vector};
use crate::fem::symbols::{NORMAL, TEST, TRIAL};
use crate::fem::{
    Assembler, Bindings, Check, ConstraintsBuilder, Coupling, Domain, Errors, Form, Integrand, Norms, Quadrature, Site,
    Space,
};
use crate::formula::{Coefficient, Expr, Interval, Symbol, Unary};
use crate::mesh::matching::distance;
use crate::mesh::{Facet, Mesh, bounds};

use crate::physics::symbols::{U, U_PARTS};
use crate::physics::{
    Discretised, Equation, Measures, Monitor, Monitors, NamedTable, Prescribed, Regime, Selector, Terms,
};
use crate::ragged::NONE;
use crate::solver::History;
use crate::sparse::{largest, plus_scaled, relative_difference};
use std::sync::Arc;

pub struct Edges {
    model: Arc<Magnetics>,
    equation: Equation,

    potentials: Vec<Potential>,
}

fn terms(model: &Magnetics, medium: &Medium, degree: usize) -> Terms {
    let reluctivity = medium.reluctivity(&curl(U));
    let conductivity = model.eddy_conductivity(medium);
    let load = |part: usize| {
        dot(&source_density(model, medium, part), &vector(TEST))
            + &reluctivity.expr * dot(&vector_of(&medium.remanence[part]), &curl(TEST))
    };
    let given =
        medium.remanence.iter().flatten().chain(model.circuit_of(medium).into_iter().flat_map(|own| &own.1.current));
    Terms {
        stiffness: [&reluctivity.expr * dot(&curl(TRIAL), &curl(TEST)), Expr::default()],
        damping: &conductivity.expr * dot(&vector(TRIAL), &vector(TEST)) * f64::from(model.regime != Regime::Steady),
        load: [0, 1].map(load),
        load_checks: given.map(|value| Check { value: value.clone(), when_negative: None }).collect(),
        matrix_checks: vec![
            Check { value: reluctivity, when_negative: Some("that is 1 / (mu0 mu_r), and mu_r must be positive") },
            Check { value: conductivity, when_negative: Some("a conductivity cannot be negative") },
        ],
        rule: Quadrature::Gauss { degree },
        ..Terms::default()
    }
}

/// Fixes the edges of each entry that has a potential, which is integrated along each.
fn prescribe(
    space: &Arc<Space>,
    facets: &[Vec<Facet>],
    potentials: &[Potential],
    constraints: &mut ConstraintsBuilder,
) -> Vec<Prescribed> {
    let along_edge =
        |part: &[Coefficient; 3]| part[0].with(dot(&vector_of(part), &Vector::from_fn(|axis| NORMAL.part(axis))));
    let mut owners = vec![NONE; space.len()];
    let mut prescribed = Vec::new();
    for (facets, potential) in facets.iter().zip(potentials) {
        let Potential::Given(potential) = potential else { continue };
        let entry = prescribed.len() as u32;
        prescribed.push(Prescribed { value: potential.each_ref().map(along_edge), sites: Vec::new() });
        let domain = Domain::of_facets(space, facets.iter().copied());
        for run in domain.items.chunk_by(|a, b| a.patch == b.patch) {
            let patch = domain.patch(run[0]);
            for edge in patch.element.nodes_on(patch.facet.unwrap_or(0)) {
                run.iter().for_each(|&item| owners[domain.dofs_of(item)[edge] as usize] = entry);
            }
        }
    }
    for (dof, &owner) in (0..).zip(&owners).filter(|own| *own.1 != NONE) {
        constraints.fix(dof);
        prescribed[owner as usize].sites.push(Site { dof, direction: space.edge_vector(dof as usize) });
    }
    prescribed
}

/// Every formula that the user wrote.
fn formulas(model: &Magnetics, prescribed: &[Prescribed]) -> Vec<Coefficient> {
    let mut all: Vec<Coefficient> = prescribed.iter().flat_map(|data| data.value.clone()).collect();
    all.extend(model.circuits.iter().flat_map(|circuit| circuit.current.clone()));
    for medium in &model.media {
        all.extend(
            [medium.reluctivity(&curl(U)), medium.conductivity.clone()].into_iter().chain(medium.remanence.concat()),
        );
        if let Source::Density(density) = &medium.source {
            all.extend(density.concat());
        }
    }
    all
}

impl Edges {
    pub fn new(model: Arc<Magnetics>, mesh: &Arc<Mesh>, potentials: Vec<Potential>) -> Result<Self> {
        let entry_facets =
            Selector::later_wins(model.walls.iter().map(|entry| &entry.selector), mesh, model.coordinates)?;
        let mut space = Space::edges(mesh)?;
        space.zone_ranks = model.zone_ranks.clone();
        let space = Arc::new(space);
        let mut constraints = ConstraintsBuilder::new(space.len());
        let prescribed = prescribe(&space, &entry_facets, &potentials, &mut constraints);
        let domain = Domain::of_zones(&space, |_| true);
        let data = formulas(&model, &prescribed);
        let degree = load_degree(mesh);
        let fixed = prescribed.iter().flat_map(|data| &data.sites).map(|site| site.dof as usize);
        let (given, assembler) = rayon::join(
            || currents::given_functions(&model, &space, fixed),
            || Assembler::new(domain.clone(), constraints.finish(), Coupling::All),
        );
        let equation = Equation {
            regime: model.regime,
            coordinates: model.coordinates,
            nonlinear: data.iter().any(|formula| formula.expr.uses(U)),
            terms: domain.patches.iter().map(|patch| vec![terms(&model, &model.media[patch.zone], degree)]).collect(),
            assembler,
            entry_facets,
            zone_regions: model.media.iter().map(|medium| medium.region).collect(),
            prescribed,
            periodic: Vec::new(),
            offsets: Vec::new(),
            boundary_checks: Vec::new(),
            nodal_loads: Vec::new(),
            nodal_terms: None,
            given: given?,
            data,
        };
        Ok(Self { model, equation, potentials })
    }

    fn of_cells(&self, totals: &[Expr], degree: usize) -> Integrand {
        Integrand::new(self.equation.domain(), |_, _| Some(Form { totals: totals.to_vec(), ..Form::by_gauss(degree) }))
    }

    /// The mean of each part of a vector over each of a domain's cells.
    fn cell_means(domain: &Arc<Domain>, parts: &[Vec<f64>], of_part: impl Fn(Symbol) -> Vector) -> Result<Vec<f64>> {
        let components = U_PARTS[..parts.len()].iter().flat_map(|&part| of_part(part).0);
        let totals: Vec<Expr> = [1.0.into()].into_iter().chain(components).collect();
        let integrand = Integrand::new(domain, |_, _| Some(Form { totals: totals.clone(), ..Form::by_gauss(1) }));
        integrand.collect(&Bindings::default().with_parts(U_PARTS, parts), &domain.items, |means, _, local| {
            means.extend(local.totals[1..].iter().map(|total| total / local.totals[0]));
        })
    }

    /// The integral of the length of each part of B, and B's norm.
    fn integrals(&self, parts: &[Vec<f64>]) -> Result<(Vec<f64>, Norms)> {
        let squares: Vec<Expr> = U_PARTS[..parts.len()].iter().map(|&part| dot(&curl(part), &curl(part))).collect();
        let totals: Vec<Expr> =
            squares.iter().map(|square| square.unary(Unary::Sqrt)).chain([squares.iter().cloned().sum()]).collect();
        let mut totals = self.of_cells(&totals, 2).totals(&Bindings::default().with_parts(U_PARTS, parts))?;
        let l2 = totals.pop().unwrap_or_default().sqrt();
        Ok((totals, Norms { l2, h1: l2 }))
    }
}

impl Discretised for Edges {
    fn equation(&self) -> &Equation {
        &self.equation
    }

    fn measure(&self, _: &Bindings, parts: &[Vec<f64>], _: &[(u32, f64)]) -> Result<Measures> {
        let (integrals, norms) = self.integrals(parts)?;
        Ok(Measures {
            integral: self.model.regime.number_kind().get(&integrals, 0),
            norms,
            fluxes: Vec::new(),
            floating: Vec::new(),
            errors: None,
        })
    }

    fn difference(&self, parts: &[Vec<f64>], reference: &[Vec<f64>]) -> Result<Errors> {
        let differences: Vec<Vec<f64>> =
            parts.iter().zip(reference).map(|(part, other)| plus_scaled(part, -1.0, other)).collect();
        let Norms { l2, h1 } = self.integrals(&differences)?.1;
        let own = Self::cell_means(self.equation.domain(), parts, curl)?;
        let other = Self::cell_means(self.equation.domain(), reference, curl)?;
        Ok(Errors { l2, h1, max: largest(&plus_scaled(&own, -1.0, &other)), nodal: relative_difference(&own, &other) })
    }

    /// Each cell's mean B, and then the mean potential in the conductors, whose gradient part drives currents too.
    fn comparable(&self, parts: &[Vec<f64>]) -> Result<Vec<f64>> {
        let model = &self.model;
        let mut means = Self::cell_means(self.equation.domain(), parts, curl)?;
        let conducts = |zone: usize| model.changes() && !model.eddy_conductivity(&model.media[zone]).expr.is_zero();
        let conductors = Domain::of_zones(self.equation.space(), conducts);
        let mesh = self.equation.mesh();
        let [low, high] = bounds(conductors.items.iter().flat_map(|&item| mesh.cell_points(conductors.cell(item))));
        // Over the conductors' size, the potential has the unit of B.
        means.extend(Self::cell_means(&conductors, parts, |part| vector(part) * distance(low, high).recip())?);
        Ok(means)
    }

    /// The static field of the magnets.
    fn steady_start(&self) -> Result<Option<Box<dyn Discretised>>> {
        if !self.model.media.iter().any(Medium::is_magnet) {
            return Ok(None);
        }
        let mut model = Magnetics { regime: Regime::Steady, circuits: Vec::new(), ..(*self.model).clone() };
        model.media.iter_mut().for_each(|medium| medium.source = Source::None);
        let switched_off = |potential: &Potential| match potential {
            Potential::Given(_) => Potential::Given(Box::default()),
            _ => Potential::Free,
        };
        let potentials = self.potentials.iter().map(switched_off).collect();
        Ok(Some(Box::new(Self::new(Arc::new(model), &self.equation.space().mesh, potentials)?)))
    }

    fn monitors<'a>(&'a self, tables: &'a [NamedTable]) -> Result<Monitors<'a>> {
        Ok(vec![Box::new(TableRanges { equation: &self.equation, tables, start: None })])
    }
}

/// Notes the tables of time that a run leaves the range of.
struct TableRanges<'a> {
    equation: &'a Equation,
    tables: &'a [NamedTable],
    start: Option<f64>,
}

impl Monitor for TableRanges<'_> {
    fn start(&mut self, _: &History, time: f64) -> Result<()> {
        self.start.get_or_insert(time);
        Ok(())
    }

    fn notes(&mut self, state: &Bindings) -> Result<Vec<String>> {
        Ok(NamedTable::notes(
            self.tables,
            &self.equation.data,
            Interval { low: self.start.unwrap_or(0.0), high: state.time },
        ))
    }
}
