//! What formulas and names mean on a given mesh, whatever the physics.

use super::document::Node;
use super::reader::{Reader, optional};
use super::schema::check_keys;
use crate::error::Result;
use crate::fem::Coordinates;
use crate::fem::symbols::{POSITION, TIME, component};
use crate::formula::{Expr, Scope};
use crate::mesh::{Label, Mesh};
use crate::physics::symbols::U;
use crate::physics::{Pair, Regime};
use crate::text::{excerpt, same_but_for_code_page, suggest};

/// What the sections of any physics are read against.
#[derive(Clone, Copy)]
pub struct SectionContext<'m> {
    pub mesh: &'m Mesh,
    pub coordinates: Coordinates,
    pub regime: Regime,
}

impl SectionContext<'_> {
    pub fn axes(self) -> &'static [&'static str] {
        &self.coordinates.axes()[..self.mesh.dimension]
    }
}

/// What a formula may use beyond position.
#[derive(Clone, Copy)]
pub struct Allowed {
    pub time: bool,
    pub solution: bool,
    pub normal: bool,
}

impl Allowed {
    pub const PLACE: Self = Self { time: false, solution: false, normal: false };
    pub const DATA: Self = Self { time: true, ..Self::PLACE };
    pub const COEFFICIENT: Self = Self { solution: true, ..Self::DATA };

    pub fn on_boundary(self) -> Self {
        Self { normal: true, ..self }
    }
}

/// The index of the label that a name or a Gmsh number means.
pub fn find_label<'a>(labels: impl Iterator<Item = &'a Label> + Clone, name: &str) -> Option<usize> {
    let by_number = || labels.clone().position(|label| label.number.is_some() && label.number == name.parse().ok());
    let misread = || labels.clone().position(|label| same_but_for_code_page(&label.name, name));
    labels.clone().position(|label| label.name == name).or_else(by_number).or_else(misread)
}

/// The regions that a name means. Gmsh allows two groups to have one.
pub fn find_regions(mesh: &Mesh, node: &Node, name: &str) -> Result<Vec<usize>> {
    let Some(first) = find_label(mesh.regions.iter(), name) else {
        let is_boundary = find_label(mesh.boundaries.iter().map(|boundary| &boundary.label), name).is_some();
        let aside = if is_boundary { " (it is a boundary)" } else { "" };
        let known = || suggest(name, mesh.regions.iter().map(|label| &label.name));
        let advice = mesh.missing_group_hint(name).map_or_else(known, str::to_owned);
        return Err(node.fault(format_args!("the mesh has no region `{}`{aside}; {advice}", excerpt(name))));
    };
    Ok((0..mesh.regions.len()).filter(|&other| other == first || mesh.regions[other].name == name).collect())
}

/// Whether each zone is in the region that a name means.
pub fn zones_of(mesh: &Mesh, node: &Node, name: &str) -> Result<Vec<bool>> {
    let meant = find_regions(mesh, node, name)?;
    Ok(mesh.zone_regions.iter().map(|regions| regions.iter().any(|region| meant.contains(region))).collect())
}

impl Reader<'_> {
    /// For each zone, the place among the `[region]` sections of the last that holds in it, from 1. Without any it is 0.
    pub fn zone_ranks(&self, mesh: &Mesh) -> Result<Vec<usize>> {
        let mut ranks = vec![0; mesh.zone_regions.len()];
        for (place, (name, section)) in (1..).zip(self.root.get("region").map_or(&[][..], Node::entries)) {
            for (rank, is_inside) in ranks.iter_mut().zip(zones_of(mesh, section, name)?) {
                if is_inside {
                    *rank = place;
                }
            }
        }
        Ok(ranks)
    }

    pub fn regime(&self) -> Result<Regime> {
        let Some(harmonic) = self.root.get("harmonic") else {
            return Ok(if self.root.get("time").is_some() { Regime::Transient } else { Regime::Steady });
        };
        let omega = match (harmonic.get("omega"), harmonic.get("frequency")) {
            _ if self.root.get("time").is_some() => {
                return Err(harmonic.fault("[harmonic] and [time] exclude each other; remove one"));
            }
            (Some(omega), None) => self.number(omega)?,
            (None, Some(frequency)) => std::f64::consts::TAU * self.number(frequency)?,
            _ => return Err(harmonic.fault("give either `omega` in rad/s or `frequency` in Hz")),
        };
        if omega < 0.0 {
            return Err(harmonic.fault("the frequency cannot be negative"));
        }
        Ok(Regime::Harmonic { omega })
    }

    pub fn scope(&self, context: SectionContext, allowed: Allowed) -> Result<Scope> {
        let mut scope = self.constants.clone();
        let transient = context.regime == Regime::Transient;
        let barred = |unless: bool, reason: &'static str| (!unless).then_some(reason);
        let time =
            barred(transient, "the problem has no [time] section").or(barred(allowed.time, "this is fixed in time"));
        let solution = barred(allowed.solution, "this must be known before the solution is").or(barred(
            !context.regime.is_harmonic(),
            "a harmonic problem must be linear, so use [time] for a nonlinear one",
        ));
        let normal = barred(allowed.normal, "only a boundary has a normal");
        let mut variables: Vec<(String, Expr, Option<&'static str>)> =
            vec![("t".into(), TIME.into(), time), ("u".into(), U.into(), solution)];
        for (axis, name) in context.axes().iter().enumerate() {
            variables.push((name.to_string(), POSITION.part(axis), None));
            variables.push((format!("u_{name}"), U.part(component::PARTIALS + axis), solution));
            variables.push((format!("n_{name}"), context.coordinates.normal(axis), normal));
        }
        for (name, expr, reason) in variables {
            // Without [time], `t` is free to be a thickness.
            if (name != "t" || transient)
                && let Some(parameter) = self.root.at("parameters", &name)
            {
                return Err(parameter
                    .fault(format_args!("`{name}` is a variable of this problem; give the parameter another name")));
            }
            match reason {
                Some(reason) => drop(scope.barred.insert(name, reason)),
                None => drop(scope.values.insert(name, expr)),
            }
        }
        Ok(scope)
    }

    /// A plain value, or in a harmonic problem `{ sin, cos }`.
    pub fn parts<T: Default>(
        &self,
        node: &Node,
        context: SectionContext,
        mut read: impl FnMut(&Node) -> Result<T>,
    ) -> Result<[T; 2]> {
        if !node.is_table() || node.get("file").is_some() {
            return Ok([read(node)?, T::default()]);
        }
        check_keys(node, &["sin", "cos"])?;
        if !context.regime.is_harmonic() {
            return Err(node.fault("sin and cos parts need a [harmonic] section; add one, or give a plain value"));
        }
        Ok([
            optional(node.get("sin"), &mut read)?.unwrap_or_default(),
            optional(node.get("cos"), &mut read)?.unwrap_or_default(),
        ])
    }

    /// A total, which may depend on time but not on place.
    pub fn total(&self, node: &Node, context: SectionContext) -> Result<Pair> {
        let pair = self.pair(node, context, &self.scope(context, Allowed::DATA)?)?;
        if pair.iter().any(|part| part.expr.uses(POSITION)) {
            return Err(node.fault("this is one total for the whole conductor, so it cannot use position"));
        }
        Ok(pair)
    }

    pub fn pair(&self, node: &Node, context: SectionContext, scope: &Scope) -> Result<Pair> {
        self.parts(node, context, |part| part.formula(scope))
    }
}
