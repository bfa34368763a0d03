//! Steps a linear problem whose matrices hold for all time, with no assembly in the loop.
//!
//! `u` is the lift of the given values plus the unknowns' part, and only the second is the solver's business.

use super::level::TimeLevel;
use crate::analysis::equation_solver::EquationSolver;
use crate::analysis::report::timed;
use crate::error::Result;
use crate::fem::symbols::{Place, TIME};
use crate::fem::{Bindings, Integrand, Item, Local};
use crate::formula::Expr;
use crate::physics::symbols::{HISTORIES, LIFT};
use crate::physics::{Equation, SeparatedLoads, System};
use crate::solver::{DifferenceFormula, History, Recurrence, Solver, Structure};

use crate::sparse::plus_scaled;

/// One of the ways to bring a recurrence's vectors to the host.
type Fetch<T> = fn(&mut Recurrence, &mut Solver) -> Result<T>;

pub struct StoredSteps {
    recurrence: Recurrence,
    /// The function of time that each stored load is multiplied by.
    amounts: Vec<Expr>,
    /// The load that is no fixed shape times a function of time.
    moving_load: Integrand,
    /// Over all the coefficients.
    lift: History,
    /// If the given values change: the load that they put on the unknowns, and the items that have any.
    moving_lift: Option<(Integrand, Vec<Item>)>,
}

fn map(history: &History, change: impl Fn(&[f64]) -> Vec<f64>) -> History {
    let [value, rate, acceleration, earlier_value, earlier_rate] = parts(history).map(change);
    History { value, rate, acceleration, earlier_value, earlier_rate }
}

fn parts(history: &History) -> [&[f64]; 5] {
    [&history.value, &history.rate, &history.acceleration, &history.earlier_value, &history.earlier_rate]
}

/// The history of the unknowns, and that of the lift.
fn divided(equation: &Equation, history: &History) -> [History; 2] {
    let constraints = equation.constraints();
    let lift = |whole: &[f64]| {
        let mut lift = whole.to_vec();
        constraints.add(&constraints.restrict(whole).iter().map(|own| -own).collect::<Vec<f64>>(), 1, &mut lift);
        lift
    };
    [map(history, |whole| constraints.restrict(whole)), map(history, lift)]
}

impl StoredSteps {
    /// Whether an equation's matrices hold for all time.
    pub fn suits(equation: &Equation) -> bool {
        let terms = || equation.terms.iter().flatten();
        !equation.nonlinear
            && equation.constraints().count() > 0
            && !terms()
                .flat_map(|terms| [&terms.stiffness[0], &terms.damping, &terms.inertia])
                .chain(terms().flat_map(|terms| &terms.interpolants).map(|interpolant| &interpolant.expr))
                .any(|term| equation.changes_in_time(|symbol| term.uses(symbol)))
    }

    /// `state` is that of the start.
    pub fn new(solving: &mut EquationSolver, start: &History, state: &Bindings) -> Result<Self> {
        let equation = solving.equation;
        let common = &solving.structure;
        let [unknowns, lift] = divided(equation, start);
        let given = equation.prescribed.iter().map(|data| &data.value).chain(&equation.offsets);
        let checked = equation.boundary_checks.iter().map(|check| &check.value);
        let lift_moves = given.flatten().chain(checked).any(|part| part.expr.uses(TIME));
        timed(&mut solving.assembly_seconds, || {
            let held: &[&[f64]] = if lift_moves { &[] } else { &[&lift.value] };
            let stiffness =
                System::new(equation.assembler.assemble(&[&equation.stiffness_with_lift()], state, held)?, common);
            let mut structure = stiffness.structure.clone();
            let mut masses = [None, None];
            for (order, mass) in (1..).zip(&mut masses).filter(|(order, _)| equation.has_derivative(*order)) {
                let system =
                    System::new(equation.assembler.assemble(&[&equation.matrix_of_order(order)], state, &[])?, common);
                let Structure { symmetric, definite, .. } = system.structure;
                structure.symmetric = structure.symmetric && symmetric;
                structure.definite = structure.definite && definite;
                *mass = Some(system.matrix);
            }
            structure.hermitian = structure.symmetric;
            let SeparatedLoads { amounts, mut shapes, rest } = equation.separated_loads(state)?;
            shapes[0] = plus_scaled(&shapes[0], 1.0, &stiffness.rhs);
            let moving_lift = lift_moves.then(|| {
                let is_lifted = |item: &&Item| !equation.offsets.is_empty() || equation.assembler.touches_fixed(**item);
                (equation.load_of_lift(), equation.domain().items.iter().filter(is_lifted).copied().collect())
            });
            let recurrence = Recurrence::new(stiffness.matrix, masses, shapes, structure, unknowns);
            Ok(Self { recurrence, amounts, moving_load: rest, lift, moving_lift })
        })
    }

    pub fn set_history(&mut self, solving: &mut EquationSolver, history: &History) {
        let [unknowns, lift] = divided(solving.equation, history);
        self.recurrence.set_history(&mut solving.solver, unknowns);
        self.lift = lift;
    }

    /// `fetch` says how much of it is wanted.
    pub fn history(&mut self, solving: &mut EquationSolver, fetch: Fetch<History>) -> Result<History> {
        let unknowns = fetch(&mut self.recurrence, &mut solving.solver)?;
        let mut whole = self.lift.clone();
        let History { value, rate, acceleration, earlier_value, earlier_rate } = &mut whole;
        for (own, whole) in parts(&unknowns).into_iter().zip([value, rate, acceleration, earlier_value, earlier_rate]) {
            solving.equation.constraints().add(own, 1, whole);
        }
        Ok(whole)
    }

    pub fn value(&mut self, solving: &mut EquationSolver, fetch: Fetch<Vec<f64>>) -> Result<Vec<f64>> {
        let mut u = self.lift.value.clone();
        solving.equation.constraints().add(&fetch(&mut self.recurrence, &mut solving.solver)?, 1, &mut u);
        Ok(u)
    }

    pub fn step(&mut self, solving: &mut EquationSolver, formula: DifferenceFormula, level: &TimeLevel) -> Result<()> {
        let equation = solving.equation;
        let state = level.state();
        let amounts: Vec<f64> =
            self.amounts.iter().map(|amount| Place::at([0.0; 3], level.time).evaluate(amount)).collect();
        if !amounts.iter().all(|amount| amount.is_finite()) {
            // Assembly names the formula at fault.
            let still = [(); 2].map(|()| vec![0.0; equation.space().len()]);
            solving.assemble(&equation.load(), &state.with_parts(HISTORIES, &still))?;
        }
        let mut extra = None;
        let mut new_lift = None;
        timed(&mut solving.assembly_seconds, || -> Result<()> {
            if !self.moving_load.is_empty() {
                extra = Some(equation.assembler.assemble(&[&self.moving_load], &state, &[])?.vectors);
            }
            if let Some((integrand, items)) = &self.moving_lift {
                let lift = new_lift.insert(equation.lift(level.time)?.remove(0));
                let known = self.lift.known_parts(formula);
                let take = |loads: &mut Vec<(u32, f64)>, item: Item, local: &Local| {
                    loads.extend(equation.domain().dofs_of(item).iter().copied().zip(local.vectors.iter().copied()));
                };
                let extra = extra.get_or_insert_with(|| vec![0.0; equation.constraints().count()]);
                for (dof, load) in
                    integrand.collect(&state.with(LIFT, lift).with_parts(HISTORIES, &known), items, take)?
                {
                    equation.constraints().add_load(dof, load, 1, extra);
                }
            }
            Ok(())
        })?;
        self.recurrence.step(&mut solving.solver, formula, &amounts, extra.as_deref())?;
        new_lift.into_iter().for_each(|lift| self.lift.advance(formula, lift));
        Ok(())
    }
}
