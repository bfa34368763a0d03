//! An equation's terms, and the matrices and vectors that are made of them.

use super::symbols::{ACCELERATION_HISTORY, LIFT, RATE, RATE_HISTORY, U, U_PARTS};
use super::{Equation, Regime};
use crate::fem::symbols::{TEST, TRIAL};
use crate::fem::{Check, Form, Integrand, Interpolant, Quadrature};
use crate::formula::{Expr, Symbol};

/// One patch's share of the weak form, with the volume or area element in it. Coefficients may use `U`.
#[derive(Clone, Default)]
pub struct Terms {
    /// Bilinear in `TRIAL` and `TEST`, as are the next two. The second part is the imaginary one of a harmonic problem.
    pub stiffness: [Expr; 2],
    pub damping: Expr,
    pub inertia: Expr,
    /// Linear in `TEST`: the sin and cos parts.
    pub load: [Expr; 2],
    /// On the coefficients of the matrices, and on the data of the load.
    pub matrix_checks: Vec<Check>,
    pub load_checks: Vec<Check>,
    pub interpolants: Vec<Interpolant>,
    /// It belongs to the terms, so that every part of one equation is integrated alike.
    pub rule: Quadrature,
}

/// Which of an equation's terms are meant.
#[derive(Clone, Copy, PartialEq)]
pub enum TermFilter {
    All,
    /// Those of the patches whose coefficients and data do not use `U`.
    Linear,
    Nonlinear,
}

impl TermFilter {
    pub fn holds(self, terms: &Terms) -> bool {
        let interpolated = terms.interpolants.iter().map(|interpolant| &interpolant.expr);
        self == Self::All || terms.all().chain(interpolated).any(|term| term.uses(U)) == (self == Self::Nonlinear)
    }
}

impl Terms {
    pub fn scaled(mut self, factor: &Expr) -> Self {
        let all = self.stiffness.iter_mut().chain([&mut self.damping, &mut self.inertia]).chain(&mut self.load);
        all.for_each(|term| *term = &*term * factor);
        self
    }

    pub fn all(&self) -> impl Iterator<Item = &Expr> {
        self.stiffness.iter().chain([&self.damping, &self.inertia]).chain(&self.load)
    }

    /// The parts of `A` in `A u = b`.
    pub fn left_side(&self, regime: Regime) -> Vec<Expr> {
        let [real, imaginary] = &self.stiffness;
        match regime {
            Regime::Steady => vec![real.clone()],
            Regime::Harmonic { omega } => {
                vec![real - &self.inertia * (omega * omega), imaginary + &self.damping * omega]
            }
            Regime::Transient => vec![real + &self.damping * RATE + &self.inertia * (Expr::from(RATE) * RATE)],
        }
    }

    /// The parts of `b`.
    pub fn right_side(&self, regime: Regime) -> Vec<Expr> {
        if regime != Regime::Transient {
            return self.load[..regime.number_kind().width()].to_vec();
        }
        vec![
            &self.load[0]
                - self.damping.renamed(TRIAL, RATE_HISTORY)
                - self.inertia.renamed(TRIAL, ACCELERATION_HISTORY),
        ]
    }

    /// The parts of `b - A w`.
    pub fn residual(&self, regime: Regime, w: [Symbol; 2]) -> Vec<Expr> {
        let a = self.left_side(regime);
        let b = self.right_side(regime);
        let product = |matrix: usize, function: usize| a[matrix].renamed(TRIAL, w[function]);
        match regime {
            Regime::Harmonic { .. } => {
                vec![&b[0] - (product(0, 0) - product(1, 1)), &b[1] - (product(0, 1) + product(1, 0))]
            }
            _ => vec![&b[0] - product(0, 0)],
        }
    }

    /// The parts of what flows in through a facet, or of a cell's source less its reaction.
    pub fn inflow(&self, regime: Regime) -> Vec<Expr> {
        self.residual(regime, U_PARTS).iter().map(|part| part.with_function(TEST, &1.0.into())).collect()
    }

    /// The derivative of a linear form in `U`, as a bilinear one.
    fn linearised(form: &Expr) -> Expr {
        let own = form.variables().iter().filter(|variable| variable.symbol == U);
        own.map(|&variable| form.derivative(variable) * TRIAL.part(variable.component)).sum()
    }

    /// A form with this rule, with the checks of what it holds, and with the interpolants that those need.
    pub fn form(&self, matrices: Vec<Expr>, vectors: Vec<Expr>, checks: &[&[Check]]) -> Form {
        let mut form = Form { matrices, vectors, checks: checks.concat(), rule: self.rule, ..Form::default() };
        let is_used = |interpolant: &&Interpolant| form.variables().any(|variable| variable == interpolant.variable);
        form.interpolants = self.interpolants.iter().filter(is_used).cloned().collect();
        form
    }
}

impl Equation {
    /// An integrand over the whole domain, with the given functions bound.
    pub fn integrand(&self, form_of: impl Fn(&Terms) -> Form + Sync) -> Integrand {
        self.integrand_on(|_, terms| Some(form_of(terms)))
    }

    fn integrand_of(&self, filter: TermFilter, form_of: impl Fn(&Terms) -> Form + Sync) -> Integrand {
        self.integrand_on(|_, terms| filter.holds(terms).then(|| form_of(terms)))
    }

    /// The same, on the patches that `form_of` has a form for.
    pub fn integrand_on(&self, form_of: impl Fn(usize, &Terms) -> Option<Form> + Sync) -> Integrand {
        Integrand::new(self.domain(), |patch, _| {
            let forms = self.terms[patch].iter().filter_map(|terms| form_of(patch, terms));
            forms.map(|form| self.bind(form)).collect::<Vec<Form>>()
        })
    }

    /// Tells a form the spaces of the given functions.
    pub fn bind(&self, mut form: Form) -> Form {
        form.spaces.extend(self.given.iter().map(|function| (function.symbol, function.space.clone())));
        form
    }

    /// `A`
    pub fn matrix(&self) -> Integrand {
        self.matrix_of(TermFilter::All)
    }

    pub fn matrix_of(&self, filter: TermFilter) -> Integrand {
        self.integrand_of(filter, |terms| terms.form(terms.left_side(self.regime), Vec::new(), &[&terms.matrix_checks]))
    }

    /// The stiffness matrix, and the right-hand side that comes from eliminating its Dirichlet columns.
    pub fn stiffness_with_lift(&self) -> Integrand {
        self.integrand(|terms| {
            terms.form(vec![terms.stiffness[0].clone()], vec![Expr::default()], &[&terms.matrix_checks])
        })
    }

    /// `b - A w` for the lift `w`, with no data but the lift's own histories.
    pub fn load_of_lift(&self) -> Integrand {
        self.integrand(|terms| {
            let unloaded = Terms { load: Default::default(), ..terms.clone() };
            terms.form(Vec::new(), unloaded.residual(self.regime, [LIFT, LIFT]), &[])
        })
    }

    /// `b`
    pub fn load(&self) -> Integrand {
        self.integrand(|terms| terms.form(Vec::new(), terms.right_side(self.regime), &[&terms.load_checks]))
    }

    pub fn matrix_and_load(&self) -> Integrand {
        self.integrand(|terms| {
            terms.form(
                terms.left_side(self.regime),
                terms.right_side(self.regime),
                &[&terms.matrix_checks, &terms.load_checks],
            )
        })
    }

    /// `b - A u`
    pub fn residual(&self) -> Integrand {
        self.integrand(|terms| {
            terms.form(Vec::new(), terms.residual(self.regime, U_PARTS), &[&terms.matrix_checks, &terms.load_checks])
        })
    }

    /// Of a real problem: `b - A u`, and `b - A w` for the lift `w`.
    pub fn residual_and_right_side(&self, filter: TermFilter) -> Integrand {
        self.integrand_of(filter, |terms| {
            let vectors = [U, LIFT].map(|w| terms.residual(self.regime, [w, w]).remove(0)).to_vec();
            terms.form(Vec::new(), vectors, &[&terms.matrix_checks, &terms.load_checks])
        })
    }

    /// The derivative of `A(u) u - b(u)`. It has no checks, since the residual at the same `u` comes first.
    pub fn jacobian(&self, filter: TermFilter) -> Integrand {
        self.integrand_of(filter, |terms| {
            let excess = -terms.residual(self.regime, U_PARTS).remove(0);
            let mut form = Form { matrices: vec![Terms::linearised(&excess)], rule: terms.rule, ..Form::default() };
            for interpolant in
                terms.interpolants.iter().filter(|interpolant| excess.uses_variable(interpolant.variable))
            {
                let sensitivity = interpolant.expr.uses(U).then(|| (U, excess.derivative(interpolant.variable)));
                form.interpolants.push(Interpolant { sensitivity, ..interpolant.clone() });
            }
            form
        })
    }

    /// `A` less the derivative of the source by `u`, for simple iteration where `A` alone is singular.
    pub fn matrix_with_source_slope(&self, filter: TermFilter) -> Integrand {
        self.integrand_of(filter, |terms| {
            let slope = terms.right_side(self.regime)[0].derivative(U) * TRIAL;
            terms.form(vec![&terms.left_side(self.regime)[0] - slope], Vec::new(), &[])
        })
    }

    /// The matrix of the time derivative of this order: stiffness, damping or inertia.
    pub fn matrix_of_order(&self, order: usize) -> Integrand {
        self.integrand(|terms| {
            let matrix = [&terms.stiffness[0], &terms.damping, &terms.inertia][order].clone();
            terms.form(vec![matrix], Vec::new(), &[if order == 0 { &terms.matrix_checks } else { &[] }])
        })
    }
}
