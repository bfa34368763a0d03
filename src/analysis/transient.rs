//! Time stepping. Each scheme is one rule for a derivative, applied to `u` and, where chi is set, again to its rate.

use super::equations::Equations;
use super::nonlinear::Nonlinear;
use super::rates::{Moment, time_derivative};
use super::report::TimeReport;
use crate::error::{Result, refuse};
use crate::fem::{Integrand, State, Wanted};
use crate::formula::Expr;
use crate::mesh::grid::Axis;
use crate::model::Coefficient;
use crate::model::variables::{Function, TIME};
use crate::progress::{self, Level};
use crate::solver::Deadline;
use crate::sparse::plus_scaled;
use crate::text::show_number;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TimeScheme {
    BackwardEuler,
    CrankNicolson,
    Bdf2,
    /// With average acceleration, which is the trapezoidal rule twice.
    Newmark,
}

impl TimeScheme {
    pub const NAMED: [(&str, Self); 4] = [
        ("backward-euler", Self::BackwardEuler),
        ("crank-nicolson", Self::CrankNicolson),
        ("bdf2", Self::Bdf2),
        ("newmark", Self::Newmark),
    ];

    fn is_trapezoidal(self) -> bool {
        matches!(self, Self::CrankNicolson | Self::Newmark)
    }
}

#[derive(Clone, Debug)]
pub struct TimeOptions {
    pub grid: Axis,
    pub scheme: TimeScheme,
    /// `u` and its rate at the start.
    pub initial: [Coefficient; 2],
}

impl TimeOptions {
    pub fn report(&self) -> TimeReport {
        let end = self.grid.intervals[self.grid.intervals.len() - 1].to;
        TimeReport { scheme: TimeScheme::NAMED[self.scheme as usize].0, steps: self.grid.cells() as usize, end }
    }
}

/// `y' = rate * y + last * y_last + earlier * y_earlier + carried * y'_last`.
struct Rule {
    rate: f64,
    last: f64,
    earlier: f64,
    carried: f64,
}

impl Rule {
    fn new(scheme: TimeScheme, step: f64, last_step: Option<f64>) -> Self {
        match (scheme, last_step) {
            _ if scheme.is_trapezoidal() => Self { rate: 2.0 / step, last: -2.0 / step, earlier: 0.0, carried: -1.0 },
            (TimeScheme::Bdf2, Some(last_step)) => {
                let ratio = step / last_step;
                let (last, earlier) = (-(1.0 + ratio) / step, ratio * ratio / (1.0 + ratio) / step);
                Self { rate: -last - earlier, last, earlier, carried: 0.0 }
            }
            // One first-order step keeps BDF2's order, and damps a rough start.
            _ => Self { rate: 1.0 / step, last: -1.0 / step, earlier: 0.0, carried: 0.0 },
        }
    }

    fn history(&self, last: &[f64], earlier: &[f64], last_rate: &[f64]) -> Vec<f64> {
        (0..last.len())
            .map(|dof| self.last * last[dof] + self.earlier * earlier[dof] + self.carried * last_rate[dof])
            .collect()
    }
}

/// Is told of the start and of each step: its number, its time and `u`.
pub type StepObserver<'a> = &'a mut (dyn FnMut(usize, f64, &[f64]) -> Result<()> + Send);

/// `u` at the start, with its rate and acceleration as far as the data give them.
fn starting_values(equations: &Equations, options: &TimeOptions) -> Result<(Vec<f64>, Moment)> {
    let (of, time) = (equations.of, options.grid.intervals[0].from);
    let derivative = |order: usize| -> Result<Vec<f64>> {
        let derive = |expr: &Expr| time_derivative(expr, order);
        let mut values = equations.boundary_values(time, derive)?.remove(0);
        let given = match options.initial.get(order) {
            _ if of.model.manufactured => of
                .exact_coefficients(|formula, sites| {
                    of.space.interpolate(&formula.with(derive(&formula.expr)), sites, time)
                })?
                .map(|mut parts| parts.remove(0)),
            Some(formula) => Some(of.space.interpolate(formula, &of.space.all_sites(), time)?),
            None => None,
        };
        if let Some(given) = given {
            of.constraints.add(1.0, &of.constraints.restrict(given), 1, &mut values);
        }
        Ok(values)
    };
    let u = derivative(0)?;
    Ok((u, Moment { time, rate: 0.0, histories: [derivative(1)?, derivative(2)?], g: of.g_coefficients(time)? }))
}

/// Steps a linear problem, keeping the matrix and the solver's set-up for as long as they hold.
struct LinearStepper<'a> {
    residual: Integrand<'a>,
    matrix: Integrand<'a>,
    /// The rate that the solver's matrix was made for.
    rate: Option<f64>,
    even_steps: bool,
}

impl<'a> LinearStepper<'a> {
    /// Solves for the change from the last step, so that the tolerance bounds the error of the change itself.
    fn step(&mut self, equations: &mut Equations<'a>, state: State, last: &[f64]) -> Result<Vec<f64>> {
        let of = equations.of;
        let mut u = last.to_vec();
        of.constraints.impose(&of.space, 0, state.time, Expr::clone, &mut u)?;
        let constant = self.matrix.variables & TIME.bit() == 0;
        if self.rate.replace(state.rate) != Some(state.rate) || !constant {
            equations.set_matrix(&self.matrix, &state.with(Function::U, &u), constant && self.even_steps)?;
        }
        let residual = equations.assemble(&self.residual, &state.with(Function::U, &u))?.vectors;
        of.constraints.add(1.0, &equations.solver.solve(&residual)?, 1, &mut u);
        Ok(u)
    }
}

/// Returns `u` at the end, and the last step's equation.
pub fn march<'a>(
    equations: &mut Equations<'a>,
    options: &TimeOptions,
    mut nonlinear: Option<&mut Nonlinear<'a>>,
    deadline: Deadline,
    observe: StepObserver,
) -> Result<(Vec<f64>, Moment)> {
    let (of, steps) = (equations.of, options.report().steps);
    if equations.floating.is_some() {
        refuse!(
            "{}: nothing fixes the level of u; set `sigma` or `chi`, or give a Dirichlet or Robin boundary",
            options.grid.origin
        );
    }
    let mut linear = LinearStepper {
        residual: Integrand::of_equation(of, Wanted::Residual),
        matrix: Integrand::of_equation(of, Wanted::Matrix),
        rate: None,
        even_steps: steps >= 10 * options.grid.intervals.len()
            && options.grid.intervals.iter().all(|interval| interval.ratio == 1.0),
    };
    let (mut u, mut moment) = starting_values(equations, options)?;
    let mut first_scheme = options.scheme;
    if options.scheme.is_trapezoidal() {
        moment.meet_equation(equations, &u)?;
        // A starting rate that is only a guess would cost the trapezoidal rule an order.
        if moment.gains_mass(equations, &u, options.grid.points().nth(1).unwrap_or(moment.time))? {
            first_scheme = TimeScheme::BackwardEuler;
        }
    }
    let [mut rate, mut acceleration] = std::mem::take(&mut moment.histories);
    let (mut earlier_u, mut earlier_rate) = (u.clone(), rate.clone());
    let mut last_step: Option<f64> = None;
    observe(0, moment.time, &u)?;
    for (number, time) in options.grid.points().enumerate().skip(1) {
        progress::report(Level::TimeStep, || format!("step {number} of {steps}"));
        deadline.check()?;
        // Steps that differ only by the rounding of their ends are the same step, with the same matrix.
        let rounding = 8.0 * f64::EPSILON * time.abs().max(options.grid.intervals[0].from.abs());
        let step = last_step.filter(|last| (time - moment.time - last).abs() <= rounding).unwrap_or(time - moment.time);
        let rule = Rule::new(if number == 1 { first_scheme } else { options.scheme }, step, last_step.replace(step));
        let (of_u, of_rate) = (rule.history(&u, &earlier_u, &rate), rule.history(&rate, &earlier_rate, &acceleration));
        let second = plus_scaled(&of_rate, rule.rate, &of_u);
        moment = Moment { time, rate: rule.rate, histories: [of_u, second], g: of.g_coefficients(time)? };
        let next = match &mut nonlinear {
            Some(nonlinear) => nonlinear.solve(equations, moment.state(), &u, true),
            None => linear.step(equations, moment.state(), &u),
        };
        let next = next.map_err(|error| error.at(format_args!("step {number}, t = {}", show_number(time, 6))))?;
        earlier_u = std::mem::replace(&mut u, next);
        earlier_rate = std::mem::replace(&mut rate, plus_scaled(&moment.histories[0], rule.rate, &u));
        acceleration = plus_scaled(&of_rate, rule.rate, &rate);
        observe(number, time, &u)?;
    }
    if options.scheme.is_trapezoidal() {
        // After a jump or kink in Dirichlet data the carried derivatives ring for ever. That leaves u alone but not the
        // fluxes, so these get the data's own derivatives, from just before the end.
        let just_before = moment.time - 1e-9 * last_step.unwrap_or(0.0);
        moment = Moment { rate: 0.0, histories: [rate, acceleration], ..moment };
        for (order, values) in (1..).zip(&mut moment.histories) {
            of.constraints.impose(&of.space, 0, just_before, |expr| time_derivative(expr, order), values)?;
        }
        moment.meet_equation(equations, &u)?;
    }
    Ok((u, moment))
}
