//! Time stepping. Each scheme is one rule for a derivative, applied to `u` and, where chi is set, again to its rate.

use super::equations::Equations;
use super::nonlinear::Nonlinear;
use super::report::TimeReport;
use crate::error::{Result, refuse};
use crate::fem::{Integrand, State, Wanted};
use crate::formula::Expr;
use crate::mesh::grid::Axis;
use crate::model::Coefficient;
use crate::model::variables::{Function, TIME};
use crate::progress::{self, Level};
use crate::solver::{Deadline, Solver, SolverOptions, Structure};
use crate::sparse::{Field, Matrix, plus_scaled};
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
            (TimeScheme::CrankNicolson | TimeScheme::Newmark, _) => {
                Self { rate: 2.0 / step, last: -2.0 / step, earlier: 0.0, carried: -1.0 }
            }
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

/// Everything that the equation at one time depends on, beside `u`.
#[derive(Default)]
pub struct Moment {
    pub time: f64,
    pub rate: f64,
    pub histories: [Vec<f64>; 2],
    pub g: [Vec<f64>; 2],
}

impl Moment {
    pub fn state(&self) -> State<'_> {
        let histories = [Function::RateHistory, Function::AccelerationHistory];
        State::at(self.time, self.rate).with_parts(histories, &self.histories).with_parts(Function::G_PARTS, &self.g)
    }
}

/// Is told of the start and of each step: its number, its time and `u`.
pub type StepObserver<'a> = &'a mut (dyn FnMut(usize, f64, &[f64]) -> Result<()> + Send);

/// `u`, its rate and its acceleration at the start.
fn starting_values(equations: &mut Equations, options: &TimeOptions) -> Result<[Vec<f64>; 3]> {
    let (of, time) = (equations.of, options.grid.intervals[0].from);
    let mut values: [Vec<f64>; 3] = Default::default();
    let carries_rates = matches!(options.scheme, TimeScheme::CrankNicolson | TimeScheme::Newmark);
    for (order, values) in values.iter_mut().enumerate() {
        // Data such as sqrt(t) have no rate at the start; then the first step supplies it.
        let derive = |expr: &Expr| {
            (0..order).fold(expr.clone(), |expr, _| expr.derivative(TIME).unary(crate::formula::Unary::FiniteOrZero))
        };
        *values = equations.boundary_values(time, derive)?.remove(0);
        let given = match options.initial.get(order) {
            _ if of.model.manufactured => of.interpolate_exact(time, derive)?.map(|mut parts| parts.remove(0)),
            Some(formula) => Some(of.space.interpolate(formula, &of.space.all_sites(), time)?),
            None => None,
        };
        given
            .iter()
            .for_each(|given| of.constraints.add(1.0, &of.constraints.restrict(given.iter().copied()), 1, values));
    }
    if !carries_rates {
        return Ok(values);
    }
    // The equation gives the highest derivative at each node: the rate where there is no chi, then the acceleration.
    let (residual, g) = (Integrand::of_equation(of, Wanted::Residual), of.g_coefficients(time)?);
    let mut masses = Vec::new();
    for order in 1..=2 {
        let moment = Moment { time, g: g.clone(), histories: [values[1].clone(), values[2].clone()], rate: 0.0 };
        let mass = equations.assemble(
            &Integrand::of_equation(of, Wanted::Mass(order)),
            &moment.state().with(Function::U, &values[0]),
        )?;
        masses.push(mass.matrix.expect("a mass form has a matrix"));
    }
    let has_mass =
        |order: usize| masses[order - 1].diagonal().iter().map(|entry| entry.re != 0.0).collect::<Vec<bool>>();
    let (with_sigma, with_chi) = (has_mass(1), has_mass(2));
    let first_order = with_sigma.iter().zip(&with_chi).map(|(&sigma, &chi)| sigma && !chi).collect();
    for (order, active) in [(1, first_order), (2, with_chi)].into_iter().filter(|(_, active)| active.contains(&true)) {
        let moment = Moment { time, g: g.clone(), histories: [values[1].clone(), values[2].clone()], rate: 0.0 };
        let defect = equations.assemble(&residual, &moment.state().with(Function::U, &values[0]))?.vectors;
        of.constraints.add(
            1.0,
            &solve_mass(&masses[order - 1], &active, &defect, of.model.dimension)?,
            1,
            &mut values[order],
        );
    }
    Ok(values)
}

/// Solves with a mass matrix's active rows and columns, scaled to a unit diagonal; the rest of the answer is zero.
fn solve_mass(mass: &Matrix, active: &[bool], b: &[f64], dimension: usize) -> Result<Vec<f64>> {
    let scales: Vec<f64> = mass
        .diagonal()
        .iter()
        .zip(active)
        .map(|(entry, &active)| if active { entry.re.abs().powf(-0.5) } else { 0.0 })
        .collect();
    let entry =
        |(row, column, value): (u32, u32, crate::sparse::C64)| match scales[row as usize] * scales[column as usize] {
            0.0 => f64::from(row == column),
            scale => value.re * scale,
        };
    let matrix = Matrix::new(mass.portrait.clone(), mass.triplets().map(entry).collect(), mass.columns, Field::Real);
    let scaled = |values: &[f64]| values.iter().zip(&scales).map(|(value, scale)| value * scale).collect::<Vec<f64>>();
    let mut solver =
        Solver::new(&SolverOptions { tolerance: 1e-12, device: crate::solver::Device::Cpu, ..Default::default() })?;
    solver.set_matrix(
        matrix,
        Structure {
            symmetric: true,
            hermitian: true,
            definite: true,
            dimension: Some(dimension),
            ..Default::default()
        },
    )?;
    Ok(scaled(&solver.solve_as_far_as_possible(&scaled(b)).0))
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
    let [mut u, mut rate, mut acceleration] = starting_values(equations, options)?;
    let (mut earlier_u, mut earlier_rate) = (u.clone(), rate.clone());
    let mut moment = Moment { time: options.grid.intervals[0].from, ..Moment::default() };
    let mut last_step: Option<f64> = None;
    observe(0, moment.time, &u)?;
    for (number, time) in options.grid.points().enumerate().skip(1) {
        progress::report(Level::TimeStep, || format!("step {number} of {steps}"));
        deadline.check()?;
        // Steps that differ only by the rounding of their ends are the same step, with the same matrix.
        let rounding = 8.0 * f64::EPSILON * time.abs().max(options.grid.intervals[0].from.abs());
        let step = last_step.filter(|last| (time - moment.time - last).abs() <= rounding).unwrap_or(time - moment.time);
        let rule = Rule::new(options.scheme, step, last_step.replace(step));
        let (of_u, of_rate) = (rule.history(&u, &earlier_u, &rate), rule.history(&rate, &earlier_rate, &acceleration));
        let second = plus_scaled(&of_rate, rule.rate, &of_u);
        moment = Moment { time, rate: rule.rate, histories: [of_u, second], g: of.g_coefficients(time)? };
        let next = match &mut nonlinear {
            Some(nonlinear) => nonlinear.solve(equations, moment.state(), &u, 1),
            None => linear.step(equations, moment.state(), &u),
        };
        let next = next.map_err(|error| error.at(format_args!("step {number}, t = {}", show_number(time, 6))))?;
        earlier_u = std::mem::replace(&mut u, next);
        earlier_rate = std::mem::replace(&mut rate, plus_scaled(&moment.histories[0], rule.rate, &u));
        acceleration = plus_scaled(&of_rate, rule.rate, &rate);
        observe(number, time, &u)?;
    }
    Ok((u, moment))
}
