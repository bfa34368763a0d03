//! Takes one step of whatever length it is given, and can go back.

use super::conservation::Conservation;
use super::jumps::nudge;
use super::level::TimeLevel;
use super::stored::StoredSteps;
use super::{TimeOptions, TimeScheme};
use crate::analysis::equation_solver::EquationSolver;
use crate::analysis::nonlinear::{Nonlinear, Start};
use crate::error::Result;

use crate::fem::{Bindings, Integrand};
use crate::physics::InternalState;
use crate::physics::symbols::{RATE, U};
use crate::solver::{Deadline, DifferenceFormula, History, Recurrence};

/// The steps of BDF2 that follow a start or a kink in the data, where the trapezoidal rule would ring. Each pair of them
/// damps the stiff modes further.
const SMOOTHING_STEPS: usize = 4;

/// Steps a linear problem whose matrix changes with time.
struct AssembledSteps {
    residual: Integrand,
    matrix: Integrand,
    /// The rate that the solver's matrix was made for.
    rate: Option<f64>,
}

impl AssembledSteps {
    /// Solves for the change from the last step, so that the tolerance bounds the error of the change itself.
    fn step(&mut self, solving: &mut EquationSolver, state: &Bindings, last: &[f64]) -> Result<Vec<f64>> {
        let mut u = last.to_vec();
        let rate = state.number(RATE.into());
        solving.equation.impose(0, state.time, 0, &mut u)?;
        if self.rate.replace(rate) != Some(rate) || solving.equation.changes_in_time(|symbol| self.matrix.uses(symbol))
        {
            let assembled = solving.assemble(&self.matrix, state)?;
            let system = solving.system(assembled);
            solving.set_system(system)?;
        }
        let residual = solving.assemble(&self.residual, &state.with(U, &u))?.vectors;
        let change = solving.solve_change(residual, state, &u)?;
        solving.equation.constraints().add(&change, 1, &mut u);
        Ok(u)
    }
}

enum Method<'m, 'a> {
    Nonlinear(&'m mut Nonlinear<'a>),
    Assembled(AssembledSteps),
    /// It is made at the start.
    Stored(Option<Box<StoredSteps>>),
}

/// All that the next step depends on.
#[derive(Clone, Default)]
pub struct StepperState {
    pub time: f64,
    /// While the solver holds the history, it is here only on request.
    u: Option<History>,
    /// The last step's equation. Its time is that of the data, which is just inside the step where they jump.
    pub level: TimeLevel,
    internal: InternalState,
    /// Of the internal variables.
    internal_history: History,
    /// `None` at a start.
    pub last_step: Option<f64>,
    /// The next steps that are backward Euler's, whatever the scheme.
    damped_steps: usize,
    /// The steps after those that are BDF2's, which damps too and keeps the second order.
    smoothing_steps: usize,
}

pub struct Stepper<'m, 'a> {
    pub solving: &'m mut EquationSolver<'a>,
    options: &'m TimeOptions,
    method: Method<'m, 'a>,
    /// The stored steps have their own.
    conservation: Option<Conservation>,
    pub current: StepperState,
}

impl<'m, 'a> Stepper<'m, 'a> {
    pub fn new(
        solving: &'m mut EquationSolver<'a>,
        options: &'m TimeOptions,
        nonlinear: Option<&'m mut Nonlinear<'a>>,
    ) -> Self {
        let equation = solving.equation;
        let method = match nonlinear {
            Some(nonlinear) => Method::Nonlinear(nonlinear),
            None if StoredSteps::suits(equation) && solving.pure_neumann.is_none() => Method::Stored(None),
            None => Method::Assembled(AssembledSteps {
                residual: equation.residual(),
                matrix: equation.matrix(),
                rate: None,
            }),
        };
        let (planned, runs) = options.planned_steps_and_lengths();
        let structure = &mut solving.structure;
        if let Method::Stored(_) = method {
            structure.expected_solves = planned / runs;
            structure.expected_matrices = runs;
        } else {
            structure.expected_solves = 1;
            structure.expected_matrices = planned.saturating_mul(structure.expected_matrices.max(1));
        }
        let current = StepperState { time: options.grid.intervals[0].from, ..StepperState::default() };
        Self { solving, options, method, conservation: None, current }
    }

    /// Whether the equation has global unknowns, which make the mass matrix singular.
    fn has_globals(&self) -> bool {
        !self.solving.equation.space().globals.is_empty()
    }

    /// Whether the scheme keeps alive what the equation would damp at once. Waves are meant to keep their energy.
    pub fn may_ring(&self) -> bool {
        self.options.scheme.is_trapezoidal() && !self.solving.equation.has_inertia()
    }

    /// Makes the next few steps damp what the last has stirred up.
    pub fn smooth(&mut self) {
        self.current.smoothing_steps = SMOOTHING_STEPS;
    }

    pub fn is_nonlinear(&self) -> bool {
        matches!(self.method, Method::Nonlinear(_))
    }

    /// Takes the initial values, with the data of `data_time`. A `start` takes the place of the initial `u`.
    pub fn initialise(&mut self, data_time: f64, start: Option<Vec<f64>>) -> Result<()> {
        let mut initial = self.solving.physics.initial_state(&self.options.initial, data_time)?;
        if let Some(start) = start {
            initial.history.value = start;
        }
        self.current.u = Some(initial.history);
        self.current.internal = initial.internal;
        self.solving.notes.extend(initial.note);
        Ok(())
    }

    pub fn history(&mut self) -> Result<&History> {
        if let (None, Method::Stored(Some(stored))) = (&self.current.u, &mut self.method) {
            self.current.u = Some(stored.history(self.solving, Recurrence::history)?);
        }
        Ok(self.current.u.as_ref().expect("the run has been initialised"))
    }

    pub fn value(&mut self) -> Result<Vec<f64>> {
        match (&self.current.u, &mut self.method) {
            (None, Method::Stored(Some(stored))) => stored.value(self.solving, Recurrence::value),
            _ => Ok(self.history()?.value.clone()),
        }
    }

    /// What of `u` a step's error is measured in.
    pub fn comparable(&mut self) -> Result<Vec<f64>> {
        let u = self.value()?;
        self.solving.physics.comparable(&[u])
    }

    /// `u` to seven digits, and nothing else.
    pub fn rough_value(&mut self) -> Result<History> {
        let value = match (&self.current.u, &mut self.method) {
            (None, Method::Stored(Some(stored))) => stored.value(self.solving, Recurrence::approximate_value)?,
            _ => self.value()?,
        };
        Ok(History { value, ..History::default() })
    }

    /// Starts the scheme afresh from the present `u`, with the data of `data_time`. With `exact_rate`, the rate meets the
    /// equation even if the scheme has no use for it.
    pub fn start(&mut self, data_time: f64, next_time: f64, exact_rate: bool) -> Result<()> {
        let equation = self.solving.equation;
        let scheme = self.options.scheme;
        let History { mut value, rate, acceleration, .. } = self.history()?.clone();
        equation.impose(0, data_time, 0, &mut value)?;
        let mut level = TimeLevel::at(equation, data_time)?;
        level.set_derivatives(equation, [rate, acceleration], data_time)?;
        // A global unknown jumps with its data. The first step's rate holds that impulse, and the
        // trapezoidal rule would carry it on for ever.
        let mut damped_steps = if scheme.is_trapezoidal() && self.has_globals() { 2 } else { 0 };
        if !self.has_globals() && (scheme.is_trapezoidal() || (exact_rate && !equation.has_inertia())) {
            let is_met = level.meet_equation(self.solving, &value)?;
            // Where sigma is zero, `u` jumps in the first step, and its neighbours would ring from that.
            if scheme.is_trapezoidal() && !is_met && !equation.has_inertia() {
                damped_steps = 2;
            }
        }
        // A starting rate that is only a guess, as it is with nodal terms, would cost the trapezoidal rule an order.
        if scheme.is_trapezoidal()
            && (equation.nodal_terms.is_some() || level.gains_mass(self.solving, &value, next_time)?)
        {
            damped_steps = damped_steps.max(1);
        }
        let [rate, acceleration] = std::mem::take(&mut level.histories);
        let u = History::new(value, rate, acceleration);

        match &mut self.method {
            Method::Stored(Some(stored)) => stored.set_history(self.solving, &u),
            Method::Stored(none) => *none = Some(Box::new(StoredSteps::new(self.solving, &u, &level.state())?)),
            _ if self.conservation.is_none() => self.conservation = Conservation::of(self.solving, &level, &u.value)?,
            _ => {}
        }
        let internal = std::mem::take(&mut self.current.internal);
        let at_rest = vec![0.0; internal.values.len()];
        let internal_history = History::new(internal.values.clone(), at_rest.clone(), at_rest);
        self.current = StepperState {
            time: self.current.time,
            u: Some(u),
            level,
            internal,
            internal_history,
            last_step: None,
            damped_steps,
            smoothing_steps: if self.may_ring() { SMOOTHING_STEPS } else { 0 },
        };
        Ok(())
    }

    pub fn save(&mut self) -> Result<StepperState> {
        self.history()?;
        Ok(self.current.clone())
    }

    pub fn restore(&mut self, saved: &StepperState) {
        if let (Method::Stored(Some(stored)), Some(u)) = (&mut self.method, &saved.u) {
            stored.set_history(self.solving, u);
        }
        self.current = saved.clone();
    }

    /// One step, by the formula that is returned. If it fails, nothing has changed.
    pub fn step(&mut self, time: f64, data_time: f64, deadline: Deadline) -> Result<DifferenceFormula> {
        let current = &mut self.current;
        // Steps that differ only by the rounding of their ends are the same step, with the same matrix.
        let rounding = 8.0 * f64::EPSILON * time.abs().max(self.options.grid.intervals[0].from.abs());
        let step = current
            .last_step
            .filter(|last| (time - current.time - last).abs() <= rounding)
            .unwrap_or(time - current.time);
        let scheme = if current.damped_steps > 0 {
            TimeScheme::BackwardEuler
        } else if current.smoothing_steps > 0 && current.last_step.is_some() {
            TimeScheme::Bdf2
        } else {
            self.options.scheme
        };
        let formula = scheme.formula(step, current.last_step);
        let mut level = TimeLevel::at(self.solving.equation, data_time)?;
        level.rate = formula.rate;
        match (&mut self.method, &mut current.u) {
            (Method::Stored(Some(stored)), u) => {
                stored.step(self.solving, formula, &level)?;
                *u = None;
            }
            (Method::Assembled(assembled), Some(u)) => {
                level.histories = u.known_parts(formula);
                let mut value = assembled.step(self.solving, &level.state(), &u.value)?;
                if let Some(conservation) = &mut self.conservation {
                    conservation.restore(self.solving, &level, &mut value, deadline)?;
                }
                u.advance(formula, value);
            }
            (Method::Nonlinear(nonlinear), Some(u)) => {
                level.histories = u.known_parts(formula);
                let [history, _] = current.internal_history.known_parts(formula);
                let start = Start::LastStep { u: &u.value, internal: &current.internal, rate: formula.rate, history };
                let mut answer = nonlinear.solve(self.solving, &level.state(), start)?;
                if let Some(conservation) = &mut self.conservation {
                    conservation.restore(self.solving, &level, &mut answer.u, deadline)?;
                }
                self.solving.check_step_balance(&level.state().with(U, &answer.u), answer.right_side)?;
                current.internal = answer.internal;
                u.advance(formula, answer.u);
            }
            _ => unreachable!("a step follows a start"),
        }
        current.internal_history.advance(formula, current.internal.values.clone());
        level.histories = Default::default();
        current.damped_steps = current.damped_steps.saturating_sub(1);
        if scheme == TimeScheme::Bdf2 {
            current.smoothing_steps = current.smoothing_steps.saturating_sub(1);
        }
        current.time = time;
        current.level = level;
        current.last_step = Some(step);
        Ok(formula)
    }

    /// The last `u`, and the level whose histories are its rate and acceleration.
    pub fn finish(mut self) -> Result<(Vec<f64>, TimeLevel)> {
        let History { value: u, rate, acceleration, .. } = match (&self.current.u, &mut self.method) {
            (None, Method::Stored(Some(stored))) => stored.history(self.solving, Recurrence::present)?,
            _ => self.history()?.clone(),
        };
        let trapezoidal = self.options.scheme.is_trapezoidal() && !self.has_globals();
        let StepperState { time, mut level, internal_history, last_step, .. } = self.current;
        let step = last_step.unwrap_or(1.0);
        let History { value: internal, earlier_value, rate: mut internal_rate, .. } = internal_history;
        if trapezoidal {
            internal_rate = internal.iter().zip(earlier_value).map(|(now, before)| (now - before) / step).collect();
        }
        level.set_nodal_sinks(self.solving.equation, &u, &internal, &internal_rate)?;
        if trapezoidal {
            // After a jump or kink in Dirichlet data the carried derivatives ring for ever. That leaves u alone but not the
            // fluxes, so these get the data's own derivatives, from just before the end.
            level.set_derivatives(self.solving.equation, [rate, acceleration], time - nudge(time, step))?;
            level.meet_equation(self.solving, &u)?;
        } else {
            level.rate = 0.0;
            level.histories = [rate, acceleration];
        }
        Ok((u, level))
    }
}
