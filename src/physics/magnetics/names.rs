//! B, H and J as formulas of the potential, and the totals that are made of them.

use super::currents::source_density;
use super::model::vector_of;
use super::winding::winding_density;
use super::{Magnetics, Medium, Permeability};
use crate::fem::calculus::{Vector, dot, vector};
use crate::fem::symbols::{POSITION, TIME};
use crate::formula::{Expr, Unary};
use crate::physics::scalar::{Material, Model, rate_of};
use crate::physics::symbols::{GLOBAL, U_PARTS};
use crate::physics::{Field, Listing, Regime, Signal, Total, Vocabulary};

pub struct Names {
    pub vocabulary: Vocabulary,
    pub flux_density: Vector,
    /// In 2D, this and the potential are third components.
    current_density: Vector,
    potential: Vector,
    energy_density: Expr,
    loss_density: Expr,
    /// Along a solid conductor.
    voltage: Expr,
    /// A winding's current density for a unit current.
    turn_density: Vector,
}

/// The parts of each quantity in one medium.
struct Physical<'a> {
    model: &'a Magnetics,
    scalar: &'a Model,
}

fn across_plane(value: Expr) -> Vector {
    Vector([Expr::default(), Expr::default(), value])
}

impl Physical<'_> {
    fn potential(&self) -> [Vector; 2] {
        U_PARTS.map(|part| if self.model.dimension == 3 { vector(part) } else { across_plane(part.into()) })
    }

    fn strength(&self, medium: &Medium) -> [Vector; 2] {
        let flux_density = self.model.flux_density();
        let reluctivity = medium.reluctivity(&flux_density[0]).expr;
        [0, 1].map(|part| (flux_density[part].clone() - vector_of(&medium.remanence[part])) * &reluctivity)
    }

    /// Of a solid conductor in 2D, for a unit depth.
    fn voltage(&self, medium: &Medium) -> [Expr; 2] {
        let Some((number, circuit)) = self.model.circuit_of(medium).filter(|own| own.1.is_solid) else {
            return Default::default();
        };
        let Some(unknown) = self.model.voltage_unknown(number) else {
            return circuit.current.each_ref().map(|part| &part.expr / circuit.size);
        };
        let [sin, cos, rate] = [0, 1, 2].map(|part| GLOBAL.numbered(unknown).part(part));
        match self.model.regime {
            Regime::Steady => [sin, cos],
            Regime::Transient => [rate, cos],
            harmonic => rate_of(harmonic, [sin, cos]),
        }
    }

    fn current_density(&self, medium: &Medium) -> [Vector; 2] {
        let model = self.model;
        let potential = self.potential();
        let rates = [0, 1, 2].map(|axis| rate_of(model.regime, potential.each_ref().map(|part| part[axis].clone())));
        let is_driven = model.circuit_of(medium).is_some_and(|(number, _)| model.voltage_unknown(number).is_some());
        [0, 1].map(|part| {
            let mut electric = Vector::from_fn(|axis| -rates[axis][part].clone());
            let given = if model.dimension == 3 {
                source_density(model, medium, part)
            } else {
                let driving = &self.voltage(medium)[part] * model.field_of_voltage() * f64::from(is_driven);
                electric = electric
                    + across_plane(
                        driving - dot(&vector_of(&medium.velocity), &self.scalar.grad(&U_PARTS[part].into())),
                    );
                across_plane(model.given_density(medium)[part].expr.clone())
            };
            given + electric * model.eddy_conductivity(medium).expr
        })
    }

    fn turn_density(&self, medium: &Medium) -> Vector {
        match self.model.circuit_of(medium) {
            Some((number, _)) if self.model.dimension == 3 => winding_density(number),
            Some((_, circuit)) => across_plane((circuit.turns.unwrap_or(0.0) / circuit.size).into()),
            None => Vector::default(),
        }
    }
}

impl Names {
    pub fn of(model: &Magnetics) -> Self {
        let scalar = Model { materials: vec![Material::default(); model.media.len()], ..model.bare_scalar() };
        let physical = Physical { model, scalar: &scalar };
        let harmonic = model.regime.is_harmonic();
        let mut vocabulary = if model.dimension == 3 { Vocabulary::default() } else { scalar.names_of_u() };
        vocabulary.depth = Some(model.depth);
        let in_plane = 0..model.dimension;
        let across = if model.dimension == 3 { 0..3 } else { 2..3 };
        // A name with a space in it is not one that a user can write.
        let mut define_vector = |name: &str,
                                 axes: &std::ops::Range<usize>,
                                 steady: bool,
                                 parts: &dyn Fn(&Medium) -> [Vector; 2]| {
            let by_zone: Vec<[Vector; 2]> = model.media.iter().map(parts).collect();
            Vector::from_fn(|axis| {
                let signal = |parts: &[Vector; 2]| {
                    Some(Signal::of_parts(parts.each_ref().map(|part| part[axis].clone()), harmonic && !steady))
                };
                let name = scalar.axes().get(axis).map_or(name.to_owned(), |axis| format!("{name}_{axis}"));
                if axes.contains(&axis) { vocabulary.define(name, by_zone.iter().map(signal)) } else { Expr::default() }
            })
        };
        let flux_density = define_vector("B", &in_plane, false, &|_| model.flux_density());
        let strength = define_vector("H", &in_plane, false, &|medium| physical.strength(medium));
        let current_density = define_vector("J", &across, false, &|medium| physical.current_density(medium));
        let potential = define_vector("the potential", &across, false, &|_| physical.potential());
        let turn_density =
            define_vector("the turns", &across, true, &|medium| [physical.turn_density(medium), Vector::default()]);
        let voltage = vocabulary.define(
            "the voltage",
            model.media.iter().map(|medium| Some(Signal::of_parts(physical.voltage(medium), harmonic))),
        );

        let mut define = |name: &str, meaning: &dyn Fn(&Medium) -> Expr| {
            vocabulary.define(name, model.media.iter().map(|medium| Some(Signal::steady(meaning(medium)))))
        };
        let [real_b, _] = model.flux_density();
        define("mu_r", &|medium| Expr::from(1.0 / super::model::MU0) / medium.reluctivity(&real_b).expr);
        define("conductivity", &|medium| medium.conductivity.expr.clone());
        let resistivity = define("the resistivity", &|medium| {
            (Expr::from(1.0) / &medium.conductivity.expr).unary(Unary::FiniteOrZero)
        });
        let linear = define("the linear permeability", &|medium| match &medium.permeability {
            Permeability::Relative(mu_r) => &mu_r.expr * super::model::MU0,
            Permeability::Curve(..) => Expr::default(),
        });
        let saturating = define("the energy of a curve", &|medium| match &medium.permeability {
            Permeability::Relative(_) => Expr::default(),
            Permeability::Curve(curve, _) => curve.energy(&real_b),
        });
        let energy_density = linear * dot(&strength, &strength) * 0.5 + saturating;
        let loss_density = resistivity * dot(&current_density, &current_density);

        let mut fields = Vec::new();
        for (name, own, axes, unit) in [
            ("B", &flux_density, &in_plane, "T"),
            ("H", &strength, &in_plane, "A/m"),
            ("J", &current_density, &across, "A/m^2"),
        ] {
            fields.push(Field::built_in(name, own.0[axes.clone()].to_vec(), axes.len() > 1, Listing::Physical, unit));
            vocabulary.shorthands.extend((axes.len() > 1).then(|| (name.to_owned(), dot(own, own).unary(Unary::Sqrt))));
        }
        for (name, density, unit) in
            [("energy_density", &energy_density, "J/m^3"), ("loss_density", &loss_density, "W/m^3")]
        {
            fields.push(Field::built_in(name, vec![density.clone()], false, Listing::OnRequest, unit));
            vocabulary.shorthands.push((name.to_owned(), density.clone()));
        }
        let across_name = if model.coordinates.is_radial() { "J_phi" } else { "J_z" };
        vocabulary
            .shorthands
            .extend((model.dimension == 2).then(|| (across_name.to_owned(), current_density[2].clone())));
        vocabulary.fields.splice(..0, fields);
        if model.dimension == 2 {
            let radius = if model.coordinates.is_radial() { POSITION.part(0) } else { 1.0.into() };
            vocabulary.field_lines = Some(radius * &potential[2]);
        }
        Self {
            vocabulary,
            flux_density,
            current_density,
            potential,
            energy_density,
            loss_density,
            voltage,
            turn_density,
        }
    }

    /// The energy, and each region's figures.
    pub fn totals(&self, model: &Magnetics) -> Vec<Total> {
        let mut totals =
            vec![Total::average(&["energy"], "J", vec![true; model.media.len()], self.energy_density.clone())];
        for (name, zones) in &model.regions {
            let path = |figure: &'static str| ["regions", name, figure];
            let media = || model.media.iter().zip(zones).filter(|pair| *pair.1).map(|pair| pair.0);
            let conducts = media().any(|medium| !medium.conductivity.expr.is_zero());
            let carries = conducts || media().any(|medium| !matches!(medium.source, super::Source::None));
            let loss = if conducts { self.loss_density.clone() } else { Expr::default() };
            // A loss is negligible if it would take an age to use up the field's energy.
            let scale_density = match model.regime {
                Regime::Transient if conducts => (&self.energy_density / TIME).unary(Unary::FiniteOrZero),
                _ => Expr::default(),
            };
            totals.push(Total { scale_density, ..Total::average(&path("loss"), "W", zones.clone(), loss) });
            if model.dimension == 2 {
                let current = &self.current_density[2] * model.field_of_voltage() * (f64::from(carries) / model.depth);
                totals.push(Total::linear(&path("current"), "A", zones.clone(), current));
            }
            let Some((number, circuit)) = model.circuits.iter().enumerate().find(|circuit| circuit.1.name == *name)
            else {
                continue;
            };
            let own =
                model.media.iter().map(|medium| model.circuit_of(medium).is_some_and(|own| own.0 == number)).collect();
            if circuit.turns.is_some() {
                totals.push(Total::linear(&path("flux_linkage"), "Wb", own, dot(&self.potential, &self.turn_density)));
            } else if circuit.is_solid {
                totals.push(Total {
                    is_mean: true,
                    ..Total::linear(&path("voltage"), "V", own, &self.voltage * model.depth)
                });
            }
        }
        totals
    }
}
