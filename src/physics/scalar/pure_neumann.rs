//! Pure Neumann problems, in which nothing fixes the level of the solution: finding them, and whether their data balance.

use super::{Condition, Model, Role, Scalar, Scheme, terms};
use crate::disjoint::DisjointSets;
use crate::error::{Result, refuse};
use crate::fem::symbols::{NORMAL, POSITION, TEST};
use crate::fem::{Bindings, Form, Integrand, Patch, Quadrature, gauss_degree, missed_by_quadrature};
use crate::formula::{Expr, Symbol, Unary};
use crate::physics::symbols::U;
use crate::physics::{ConstantNullSpace, LevelAnalysis, Regime, Terms};
use crate::text::show_number;
use rustc_hash::FxHashSet;

/// The share of the gross source by which the net may miss zero. Straight cells miss a little of a curved body, and with
/// a velocity the balance is itself discretised.
const SLACK_ON_GRID: f64 = 1e-5;
const SLACK_ON_FILE: f64 = 1e-3;
const SLACK_WITH_FLOW: f64 = 1e-2;
/// The degrees beyond the scheme's of the rule that judges the balance, and of those that are tried if it is in doubt.
const FINER_RULE: usize = 6;
const FINEST_RULES: [usize; 3] = [8, 10, 14];
/// A net source within this many times the difference between two rules is their error.
const RULE_ERRORS: f64 = 3.0;
/// Beyond this share of the gross source, no rule's error explains it.
const HOPELESS: f64 = 0.25;
/// How far the estimate of what a rule misses may be off.
const MISSED_ERROR: f64 = 0.1;
/// An imbalance below this share of the gross source gets no note.
const UNREMARKABLE: f64 = 1e-8;

/// The size of the terms that multiply `u` itself. Curl-curl has one too, which is left out: C/r solves it with no flux.
fn reaction(scalar: &Scalar, patch: &Patch) -> Expr {
    let material = scalar.material(patch);
    let size = |expr: Expr| expr.unary(Unary::Abs);
    let [gamma, sigma, chi] =
        [&material.gamma, &material.sigma, &material.chi].map(|coefficient| coefficient.expr.clone());
    let coordinates = scalar.model.coordinates;
    match (scalar.condition(patch), scalar.model.regime) {
        (Some(Condition::Robin { beta, .. }), Regime::Steady | Regime::Harmonic { omega: 0.0 }) => {
            size(beta.expr) * coordinates.area()
        }
        (Some(Condition::Robin { beta, rate, .. }), _) => (size(beta.expr) + size(rate.expr)) * coordinates.area(),
        // An unknown voltage follows any constant that is added to u.
        _ if !patch.is_cell() || material.voltage.is_some() => Expr::default(),
        (_, Regime::Steady) => size(gamma) * coordinates.volume(),
        (_, Regime::Harmonic { omega }) => {
            (size(gamma - chi * (omega * omega)) + size(sigma * omega + &material.gamma_im.expr)) * coordinates.volume()
        }
        (_, Regime::Transient) => (size(gamma) + size(sigma) + size(chi)) * coordinates.volume(),
    }
}

/// A patch's source or boundary data.
fn load(scalar: &Scalar, patch: &Patch) -> Expr {
    match scalar.condition(patch) {
        Some(Condition::Neumann(flux)) => flux[0].expr.clone(),
        Some(Condition::Robin { beta, outside, inflow, .. }) => beta.expr * &outside[0].expr + &inflow[0].expr,
        None if patch.is_cell() => scalar.material(patch).source[0].expr.clone(),
        _ => Expr::default(),
    }
}

impl LevelAnalysis for Scalar {
    fn constant_null_space(&self) -> Result<Option<ConstantNullSpace>> {
        constant_null_space(self)
    }

    fn check_balance(&self, imbalance: &[f64], state: &Bindings) -> Result<Option<String>> {
        check_balance(self, imbalance, state)
    }

    fn only_sources_fix_level(&self) -> bool {
        only_sources_fix_level(self)
    }
}

fn only_sources_fix_level(scalar: &Scalar) -> bool {
    let patches = &scalar.equation.domain().patches;
    !scalar.equation.constraints().fixes_any()
        && patches.iter().all(|patch| reaction(scalar, patch).is_zero())
        && patches.iter().any(|patch| load(scalar, patch).uses_variable(U.into()))
}

/// For each cell, a number that it shares with all that it is connected to, through contacts and ties too.
fn pieces(scalar: &Scalar) -> Vec<u32> {
    let domain = scalar.equation.domain();
    let constraints = scalar.equation.constraints();
    let mut joined = DisjointSets::new(domain.space.len());
    for &item in &domain.items {
        let insulates = matches!(scalar.roles[domain.patch(item).group], Role::Contact(contact) if scalar.model.contacts[contact].conductance.expr.is_zero());
        let dofs = domain.dofs_of(item);
        if !insulates {
            dofs.iter().for_each(|&dof| joined.join(dofs[0], dof));
        }
    }
    for dof in (0..domain.space.len() as u32).filter(|&dof| !constraints.is_fixed(dof as usize)) {
        joined.join(dof, constraints.leader(dof).0);
    }
    domain.space.cells.rows().map(|dofs| joined.root(dofs[0])).collect()
}

/// Whether the solution is known only up to a constant. Refuses a mesh in pieces of which that holds for any.
fn is_free(scalar: &Scalar) -> Result<bool> {
    let equation = &scalar.equation;
    let domain = scalar.equation.domain();
    let mesh = scalar.equation.mesh();
    let is_one_piece = !scalar.model.changes_connections() && mesh.piece_count() == 1;
    let stores_latent_heat = scalar.model.regime == Regime::Transient && scalar.model.has_latent_heat();
    if (is_one_piece && equation.constraints().fixes_any()) || stores_latent_heat {
        return Ok(false);
    }
    // Not zero where a patch holds the level. A formula of position may vanish, as any area does on the axis.
    let hold_of = |patch: &Patch| match reaction(scalar, patch) {
        reaction if reaction.uses_only(&[POSITION, NORMAL]) && !load(scalar, patch).uses_variable(U.into()) => reaction,
        _ => 1.0.into(),
    };
    let holds: Vec<Expr> = domain.patches.iter().map(hold_of).collect();
    if is_one_piece && holds.iter().any(|hold| hold.constant().is_some_and(|hold| hold != 0.0)) {
        return Ok(false);
    }
    let form = |patch: usize, _: &Patch| {
        let rule = equation.terms[patch][0].rule;
        (!holds[patch].is_zero()).then(|| Form { totals: vec![holds[patch].clone()], rule, ..Form::default() })
    };
    let mut holding =
        Integrand::new(domain, form).collect(&Bindings::default(), &domain.items, |items, item, local| {
            items.extend((local.totals[0] != 0.0).then_some(item));
        })?;
    // A constant cannot be added to a value that is fixed, or that is another's opposite.
    let holds_level = |&dof: &u32| {
        let dof = dof as usize;
        let constraints = equation.constraints();
        scalar.space().is_value(dof) && (constraints.is_fixed(dof) || constraints.weight(dof) < 0.0)
    };
    holding.extend(domain.items.iter().filter(|&&item| domain.dofs_of(item).iter().any(holds_level)));
    let pieces = pieces(scalar);
    let held: FxHashSet<u32> = holding.iter().map(|&item| pieces[domain.cell(item)]).collect();
    let Some(loose) = pieces.iter().position(|piece| !held.contains(piece)) else { return Ok(false) };
    let remedy = match scalar.model.level_is_gauge {
        true => "let flux run along one of its boundaries",
        false => "give it a Dirichlet or Robin boundary or a gamma",
    };
    if pieces.iter().any(|&piece| piece != pieces[loose]) {
        refuse!(
            "{}: the part with {} is disconnected from the rest, and nothing fixes its level; {remedy}, or join the parts (in Gmsh, Coherence or BooleanFragments)",
            mesh.name,
            mesh.describe(loose)
        );
    }
    if !scalar.model.globals.is_empty() {
        refuse!(
            "{}: nothing fixes the level of the potential, and so of the voltages; let flux run along some boundary",
            mesh.name
        );
    }
    if scalar.model.curl_curl {
        refuse!(
            "{}: nothing fixes the level of this curl-curl problem, to which any C/r could be added; {remedy}",
            mesh.name
        );
    }
    if scalar.model.regime == Regime::Transient && !scalar.model.level_is_gauge {
        refuse!(
            "{}: nothing fixes the level of u in time; set `sigma` or `chi`, or give a Dirichlet or Robin boundary",
            mesh.name
        );
    }
    Ok(true)
}

fn is_conservative(scalar: &Scalar) -> bool {
    !scalar.model.has_flow() && !scalar.equation.domain().patches.iter().any(|patch| load(scalar, patch).uses(U))
}

fn constant_null_space(scalar: &Scalar) -> Result<Option<ConstantNullSpace>> {
    if !is_free(scalar)? {
        return Ok(None);
    }
    let equation = &scalar.equation;
    let space = scalar.space();
    let of_each_function = Integrand::new(equation.domain(), |_, patch| {
        let vectors = vec![scalar.model.coordinates.volume() * TEST];
        patch.is_cell().then(|| Form { vectors, ..Form::by_gauss(gauss_degree(&space.mesh, patch.element) + 2) })
    });
    let volumes = equation.assembler.assemble(&[&of_each_function], &Bindings::default(), &[])?.vectors;
    let constant = equation.constraints().restrict(&space.constant(1.0));
    let volume: f64 = constant.iter().zip(&volumes).map(|(constant, volume)| constant * volume).sum();
    // The unknowns are added to the lift. Together they have the mean of a manufactured solution, or else zero.
    let lift = equation.lift(0.0)?;
    let excess =
        if scalar.model.manufactured { scalar.against_exact(&lift, 0.0) } else { scalar.integral_and_norms(&lift) }?.0;
    Ok(Some(ConstantNullSpace {
        shares: volumes.iter().map(|part| part / volume).collect(),
        constant,
        means: excess.iter().map(|excess| -excess / volume).collect(),
        conservative: is_conservative(scalar),
    }))
}

impl Scalar {
    /// Each patch's terms as the continuous equation has them, with no interpolant and nothing lumped.
    pub(super) fn plain_terms(&self) -> Vec<Terms> {
        let scheme = Scheme { upwind: false, quadrature: self.model.scheme.quadrature, ..self.model.scheme.plain(1) };
        let plain = Model { scheme, ..(*self.model).clone() };
        let domain = self.equation.domain();
        domain
            .patches
            .iter()
            .map(|patch| terms::of_patch(&plain, domain.mesh(), patch, self.roles[patch.group]).remove(0))
            .collect()
    }

    /// One part of the nodal loads: their sum, and that of their magnitudes.
    fn nodal_source(&self, part: usize) -> Result<[f64; 2]> {
        let mut loads = self.equation.nodal_loads_at(part, 0.0)?;
        loads.retain(|load| self.space().is_value(load.0 as usize));
        Ok([loads.iter().map(|load| load.1).sum(), loads.iter().map(|load| load.1.abs()).sum()])
    }

    /// One part's net source and inflow by a finer rule than the scheme's, and their gross amount.
    fn net_and_gross_source(&self, state: &Bindings, part: usize, extra_degree: usize) -> Result<[f64; 2]> {
        let terms = self.plain_terms();
        let integrand = Integrand::new(self.equation.domain(), |number, patch| {
            let load = terms[number].load[part].with_function(TEST, &1.0.into());
            let degree =
                gauss_degree(self.equation.mesh(), patch.element).max(self.model.scheme.quadrature.unwrap_or(0));
            let totals = vec![load.clone(), load.unary(Unary::Abs)];
            let checks = terms[number].load_checks.clone();
            Some(self.equation.bind(Form { totals, checks, ..Form::by_gauss(degree + extra_degree) }))
        });
        let totals = integrand.totals(state)?;
        let nodal = self.nodal_source(part)?;
        Ok([totals[0] + nodal[0], totals[1] + nodal[1]])
    }

    /// What the scheme's rule misses of one part of the net source.
    fn missed_source(&self, part: usize) -> f64 {
        let domain = self.equation.domain();
        let mut missed = 0.0;
        for (patch, terms) in self.equation.terms.iter().enumerate() {
            let load = terms[0].load[part].with_function(TEST, &1.0.into());
            if load.uses_only(&[POSITION]) {
                let mut rules: Vec<Option<Quadrature>> = vec![None; domain.patches.len()];
                rules[patch] = Some(terms[0].rule);
                missed += missed_by_quadrature(domain, &load, 0.0, &rules).net();
            }
        }
        missed
    }

    /// The net source of a steady problem, as a function of a `u` that is the same everywhere.
    pub(super) fn net_source_by_level<'a>(
        &self,
        state: &Bindings<'a>,
    ) -> Result<impl Fn(f64) -> Result<f64> + use<'a>> {
        const LEVEL: Symbol = Symbol::number("level");
        let terms = self.plain_terms();
        let [fixed, varying] = [false, true].map(|varies| {
            Integrand::new(self.equation.domain(), |number, _| {
                let inflow = terms[number].inflow(Regime::Steady)[0].with_function(U, &LEVEL.into());
                (inflow.uses(LEVEL) == varies)
                    .then(|| self.equation.bind(Form { totals: vec![inflow], ..Form::by_gauss(1) }))
            })
        });
        let fixed = fixed.totals(state)?.iter().sum::<f64>() + self.nodal_source(0)?[0];
        let state = state.clone();
        Ok(move |level: f64| Ok(fixed + varying.totals(&state.with_number(LEVEL, level))?.iter().sum::<f64>()))
    }
}

fn check_balance(scalar: &Scalar, imbalance: &[f64], state: &Bindings) -> Result<Option<String>> {
    let mesh = scalar.equation.mesh();
    let conservative = is_conservative(scalar);
    // What a jump or a magnet adds to one equation it takes from another, so it leaves only rounding.
    let has_source = !scalar.equation.nodal_loads.is_empty()
        || scalar
            .plain_terms()
            .iter()
            .flat_map(|terms| &terms.load)
            .any(|load| !load.with_function(TEST, &1.0.into()).is_zero());
    if !has_source {
        return Ok(None);
    }
    let slack = match (conservative, mesh.is_grid()) {
        (true, true) => SLACK_ON_GRID,
        (true, false) => SLACK_ON_FILE,
        (false, _) => SLACK_WITH_FLOW,
    };
    let mut note = None;
    for (part, &discrete) in imbalance.iter().enumerate() {
        let [finer, gross] = scalar.net_and_gross_source(state, part, FINER_RULE)?;
        let net = if conservative { finer } else { discrete };
        let explained_by = |other_rule: f64| net.abs() <= slack * gross + RULE_ERRORS * (other_rule - net).abs();
        let mut explained = explained_by(discrete) || (conservative && gross == 0.0);
        // Where the data jump inside a cell, two rules may agree by chance.
        for extra_degree in FINEST_RULES {
            if !explained && conservative && net.abs() < HOPELESS * gross {
                explained = explained_by(scalar.net_and_gross_source(state, part, extra_degree)?[0]);
            }
        }
        // A jump may lie nearer to a node than any point of those rules.
        if !explained && conservative {
            let missed = scalar.missed_source(part);
            explained = (discrete + missed).abs() <= slack * gross + MISSED_ERROR * missed.abs();
        }
        if !explained {
            let net = show_number(net, 6);
            let gross = show_number(gross, 3);
            if scalar.model.level_is_gauge {
                refuse!(
                    "{}: the currents do not balance: where flux crosses every boundary they must sum to zero, but the \
                     imbalance is {net} (of {gross} in all); add the return current, or let flux run along a boundary",
                    mesh.name
                );
            }
            refuse!(
                "{}: the data do not balance: with no Dirichlet or Robin boundary and no gamma, the sources and the boundary \
                 fluxes must sum to zero, but the imbalance is {net} (of {gross} in all); correct them, put any jump in \
                 them on the cells' edges, or fix u on a boundary",
                mesh.name
            );
        }
        if gross > 0.0 && discrete.abs() > UNREMARKABLE * gross {
            let imbalance = show_number(discrete, 3);
            note = Some(format!(
                "an imbalance of {imbalance}, within the error of discretisation, was spread over the body"
            ));
        }
    }
    Ok(note)
}
