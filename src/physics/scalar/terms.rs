//! The weak form of `chi u_tt + sigma u_t - div(lambda grad u) + velocity . grad u + gamma u = f + dg/dx`.

use super::streamline::{diffusion_in_cell, upwind_test};
use super::{Condition, Elements, G_PARTS, Material, Model, Role};
use crate::fem::calculus::{Tensor, Vector, dot, partial};
use crate::fem::symbols::component::PARTNER;
use crate::fem::symbols::{CENTRE, INTERPOLANT, NORMAL, POSITION, TEST, TIME, TRIAL};
use crate::fem::{Check, Interpolant, Patch, Quadrature, gauss_degree};
use crate::formula::{Coefficient, Expr, Symbol};
use crate::mesh::Mesh;
use crate::physics::{Regime, Terms};

/// Differences take lambda this share of the way into the cell, since it may jump at a node.
const JUST_INSIDE: f64 = 1e-10;
/// A principal minor may fall below zero by this share of its terms, for rounding.
const MINOR_SLACK: f64 = 1e-9;

/// Moves a formula's position a share of the way to the centre of the cell or facet.
fn toward_centre(expr: &Expr, share: f64) -> Expr {
    expr.replace(|variable| {
        (variable.symbol == POSITION).then(|| (CENTRE.part(variable.component) - variable) * share + variable)
    })
}

/// Adds a check unless it is there already, and hands the formula on.
fn checked(checks: &mut Vec<Check>, value: &Coefficient, when_negative: Option<&'static str>) -> Expr {
    let covers =
        |check: &Check| check.value.expr == value.expr && (check.when_negative.is_some() || when_negative.is_none());
    if !checks.iter().any(covers) {
        checks.push(Check { value: value.clone(), when_negative });
    }
    value.expr.clone()
}

/// One patch's terms as they are put together.
struct Builder<'a> {
    model: &'a Model,
    material: &'a Material,
    terms: Terms,
}

impl Builder<'_> {
    fn coefficient(&mut self, value: &Coefficient) -> Expr {
        checked(&mut self.terms.matrix_checks, value, None)
    }

    fn datum(&mut self, value: &Coefficient) -> Expr {
        checked(&mut self.terms.load_checks, value, None)
    }

    fn interpolated(&mut self, value: &Coefficient, order: Option<usize>) -> Coefficient {
        let Some(order) = order else { return value.clone() };
        if value.expr.uses_only(&[TIME]) {
            return value.clone();
        }
        let interpolants = &mut self.terms.interpolants;
        let known = interpolants.iter().position(|other| other.expr == value.expr && other.order == order);
        let variable = INTERPOLANT.at(known.unwrap_or(interpolants.len()));
        if known.is_none() {
            interpolants.push(Interpolant { variable, order, expr: value.expr.clone(), sensitivity: None });
        }
        value.with(variable.into())
    }

    fn lambda(&mut self) -> Tensor {
        let scheme = self.model.scheme;
        let mut lambda = Tensor::default();
        for (row, entries) in self.material.lambda.iter().enumerate() {
            for (column, entry) in entries.iter().enumerate() {
                let mut entry = entry.clone();
                if scheme.elements == Elements::Differences {
                    entry.expr = toward_centre(&entry.expr, JUST_INSIDE);
                }
                let entry = self.interpolated(&entry, scheme.interpolated.lambda);
                let when_negative = (row == column).then_some("lambda cannot be negative");
                lambda.0[row].0[column] = checked(&mut self.terms.matrix_checks, &entry, when_negative);
            }
        }
        let mean = |row: usize, column: usize| (&lambda.0[row][column] + &lambda.0[column][row]) * 0.5;
        let [xy, xz, yz] = [mean(0, 1), mean(0, 2), mean(1, 2)];
        if [&xy, &xz, &yz].iter().any(|entry| !entry.is_zero()) {
            let [xx, yy, zz] = [0, 1, 2].map(|axis| &lambda.0[axis][axis] * (1.0 + MINOR_SLACK));
            let determinant =
                &xx * &yy * &zz + &xy * &xz * &yz * 2.0 - &xx * &yz * &yz - &yy * &xz * &xz - &zz * &xy * &xy;
            for minor in [&xx * &yy - &xy * &xy, &xx * &zz - &xz * &xz, &yy * &zz - &yz * &yz, determinant] {
                let rule = "that is a principal minor of lambda, which must be positive semidefinite";
                checked(&mut self.terms.matrix_checks, &self.material.lambda[0][0].with(minor), Some(rule));
            }
        }
        lambda
    }

    /// A function less its share of the region's voltage, if that is an unknown.
    fn less_voltage(&self, function: Symbol) -> Expr {
        Expr::from(function)
            - self.material.voltage.as_ref().map_or(Expr::default(), |voltage| &voltage.shape * function.part(PARTNER))
    }

    /// `upwind` is what stabilisation adds to the test function.
    fn add_cell_terms(&mut self, mesh: &Mesh, patch: &Patch, upwind: &Expr) {
        let model = self.model;
        let material = self.material;
        let u = &Expr::from(TRIAL);
        let v = &Expr::from(TEST);
        let weight = &(self.less_voltage(TEST) + upwind);
        let lambda = self.lambda();
        let lambda_im =
            Tensor(material.lambda_im.each_ref().map(|row| Vector::from_fn(|at| self.coefficient(&row[at]))));
        let velocity = Vector::from_fn(|axis| self.coefficient(&material.velocity[axis]));
        let gamma = self.interpolated(&material.gamma, model.scheme.interpolated.gamma);
        let gamma = self.coefficient(&gamma);
        let gamma_im = self.coefficient(&material.gamma_im);
        self.terms.stiffness = [
            dot(&(&lambda * model.slope(u)), &model.slope(v))
                + dot(&velocity, &model.grad(u)) * weight
                + gamma * u * weight,
            dot(&(&lambda_im * model.slope(u)), &model.slope(v)) + gamma_im * u * weight,
        ];
        if !upwind.is_zero() {
            for (stiffness, lambda) in self.terms.stiffness.iter_mut().zip([material.lambda_tensor(), lambda_im]) {
                *stiffness = &*stiffness + diffusion_in_cell(model, mesh, patch, &(&lambda * model.slope(u))) * upwind;
            }
        }
        if material.voltage.is_some() && model.regime == Regime::Steady {
            let driving = self.coefficient(&material.sigma) * (self.less_voltage(TRIAL) - u);
            self.terms.stiffness[0] = &self.terms.stiffness[0] + driving * weight;
        }
        for (part, g) in G_PARTS.into_iter().enumerate() {
            let f = self.interpolated(&material.source[part], model.scheme.interpolated.source);
            let g_x = if material.g[part].is_zero() { Expr::default() } else { partial(&g.into(), 0) };
            let impressed = Vector::from_fn(|axis| self.datum(&material.impressed_flux[part][axis]));
            self.terms.load[part] = (self.datum(&f) + g_x) * weight + dot(&impressed, &model.slope(v));
        }
    }

    fn add_storage_terms(&mut self, weight: &Expr) {
        if self.model.regime != Regime::Steady {
            let when_negative = (!self.model.reports_fluxes).then_some("a conductivity cannot be negative");
            self.terms.damping = checked(&mut self.terms.matrix_checks, &self.material.sigma, when_negative)
                * self.less_voltage(TRIAL)
                * weight;
        }
        if self.model.regime != Regime::Steady || self.model.modal {
            self.terms.inertia = self.coefficient(&self.material.chi) * TRIAL * weight;
        }
    }

    fn add_contact_terms(&mut self, conductance: &Coefficient) {
        let jump = |function: Symbol| Expr::from(function) - function.part(PARTNER);
        let conductance = checked(&mut self.terms.matrix_checks, conductance, Some("a conductance cannot be negative"));
        self.terms.stiffness[0] = conductance * jump(TRIAL) * jump(TEST);
    }

    fn add_boundary_terms(&mut self, condition: &Condition) {
        let u = &Expr::from(TRIAL);
        let v = &Expr::from(TEST);
        match condition {
            Condition::Dirichlet(_) | Condition::Floating(_) => {}
            Condition::Neumann(flux) => self.terms.load = flux.each_ref().map(|flux| self.datum(flux) * v),
            Condition::Robin { beta, rate, outside, inflow } => {
                if self.model.regime != Regime::Steady {
                    self.terms.damping = self.coefficient(rate) * u * v;
                }
                let beta = self.coefficient(beta);
                self.terms.stiffness[0] = &beta * u * v;
                self.terms.load =
                    [0, 1].map(|part| (self.datum(&outside[part]) * &beta + self.datum(&inflow[part])) * v);
            }
        }
    }

    /// One side's share of the sheet source where `g`, or a manufactured solution's flux, jumps.
    fn add_interface_terms(&mut self) {
        let model = self.model;
        let material = self.material;
        self.terms.load = [0, 1].map(|part| {
            if model.manufactured {
                model.exact_normal_flux(material, part) * model.coordinates.area() * TEST
            } else if material.g[part].is_zero() {
                Expr::default()
            } else {
                -Expr::from(G_PARTS[part]) * NORMAL.at(0) * model.coordinates.volume() * TEST
            }
        });
    }
}

/// The rule that keeps the order of convergence, unless the scheme names one.
fn rule(model: &Model, mesh: &Mesh, patch: &Patch, terms: &Terms) -> Quadrature {
    let element = patch.element;
    let order = patch.element.order();
    let varies = terms.all().any(|term| !term.uses_only(&[TEST, TRIAL, TIME]));
    let has_mass = model.modal || terms.left_side(model.regime).iter().any(|part| part.uses_variable(TEST.into()));
    let degree = match model.scheme.quadrature {
        _ if model.scheme.elements == Elements::Differences => return Quadrature::AtVertices,
        Some(degree) => degree,
        None if varies => gauss_degree(mesh, element) + if mesh.dimension == 3 { 1 } else { 2 },
        None if element.shape().is_simplex() && mesh.order == 1 && !has_mass => order.max(2 * order - 2),
        None => gauss_degree(mesh, element),
    };
    Quadrature::Gauss { degree }
}

/// A patch's terms. Lumped ones come second, since they have a rule of their own.
pub fn of_patch(model: &Model, mesh: &Mesh, patch: &Patch, role: Role) -> Vec<Terms> {
    let material = &model.materials[patch.zone];
    let new = || Builder { model, material, terms: Terms::default() };
    let mut builder = new();
    let mut lumped = None;
    let mut element = match role {
        Role::Cells => {
            let upwind = if model.scheme.upwind { upwind_test(model, material, patch) } else { Expr::default() };
            builder.add_cell_terms(mesh, patch, &upwind);
            let weight = builder.less_voltage(TEST);
            if model.scheme.lumped {
                lumped.insert(new()).add_storage_terms(&weight);
                builder.add_storage_terms(&upwind);
            } else {
                builder.add_storage_terms(&(weight + upwind));
            }
            model.coordinates.volume()
        }
        Role::Boundary { entry, placement } => {
            builder.add_boundary_terms(&model.condition(entry, material, placement));
            model.coordinates.area() * if placement.is_on_contact() { 0.5 } else { 1.0 }
        }
        Role::Contact(contact) => {
            builder.add_contact_terms(&model.contacts[contact].conductance);
            model.coordinates.area()
        }
        Role::Periodic => unreachable!("periodic facets are held by ties, and have no terms"),
        Role::Interface => {
            builder.add_interface_terms();
            1.0.into()
        }
    };
    // Differences weigh each node by the middle of its share of the cell, as a finite volume does.
    if model.scheme.elements == Elements::Differences {
        element = toward_centre(&element, 0.5);
    }
    let terms = builder.terms.scaled(&element);
    let mut all = vec![Terms { rule: rule(model, mesh, patch, &terms), ..terms }];
    let rule = Quadrature::Lumped { degree: gauss_degree(mesh, patch.element) + 1 };
    all.extend(lumped.map(|lumped| Terms { rule, ..lumped.terms.scaled(&element) }));
    all
}
