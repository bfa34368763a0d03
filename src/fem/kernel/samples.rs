//! The points of a rule on a patch's reference cell, and the basis functions there.

use super::pullback::Pullback;
use crate::fem::element::{Components, Element};
use crate::fem::quadrature::{self, Rule};
use crate::fem::symbols::{INTERPOLANT, POSITION, component};
use crate::fem::{Form, Partner, Patch, Quadrature};
use crate::formula::Variable;
use crate::mesh::{Point, Shape};

#[derive(Clone, Copy)]
pub struct Sample {
    pub point: Point,
    pub weight: f64,
    /// In a lumped rule, the basis function that alone is 1 here.
    lumped_onto: Option<usize>,
}

/// For each sample, each basis function's components.
pub type Table = Vec<Vec<Components>>;

pub fn rule_of(patch: &Patch, rule: Quadrature) -> Rule {
    let shape = patch.element.shape();
    if let Quadrature::BesideNodes { order } = rule {
        const HAIR: f64 = 1e-9;
        let centre = shape.centre_of(patch.facet.unwrap_or(shape.all_vertices()));
        let nodes = rule_of(patch, Quadrature::AtNodes { order });
        return nodes.into_iter().map(|(node, weight)| (crate::mesh::toward(node, centre, HAIR), weight)).collect();
    }
    if let Quadrature::AtNodes { order } = rule {
        let element =
            if let Element::Transition(_) = patch.element { patch.element } else { Element::Lagrange(shape, order) };
        let inside = patch.facet.unwrap_or(shape.all_vertices());
        return element.nodes().iter().filter(|node| node.support & !inside == 0).map(|node| (node.at, 0.0)).collect();
    }
    let rule_for = |shape: Shape| match rule {
        Quadrature::Gauss { degree } | Quadrature::Lumped { degree } => quadrature::on_cell(shape, degree),
        _ => quadrature::at_vertices(shape),
    };
    match (patch.face(), patch.element) {
        (Some(face), Element::Transition(_)) => {
            quadrature::on_face(shape, face, |line| quadrature::on_halves(&rule_for(line)))
        }
        (Some(face), _) => quadrature::on_face(shape, face, rule_for),
        (None, Element::Transition(_)) => quadrature::on_quarters(&rule_for(Shape::Quad)),
        (None, _) => rule_for(shape),
    }
}

/// The form's own rule, or one of lower degree if that is exact already.
fn cheapest_rule(patch: &Patch, form: &Form, pullback: &Pullback, highest_order: usize) -> Quadrature {
    if !pullback.axisymmetric.is_empty() {
        // These functions are no polynomials, and on the axis their gradients are limits.
        return match form.rule {
            Quadrature::AtNodes { order } => Quadrature::BesideNodes { order },
            rule => rule,
        };
    }
    let (Quadrature::Gauss { degree }, shape) = (form.rule, patch.element.shape()) else { return form.rule };
    // Fewer points would see less of a fault in the data.
    let checks_places = form.checks.iter().any(|check| check.value.expr.uses(POSITION));
    if !pullback.affine || !form.values.is_empty() || !form.interpolants.is_empty() || checks_places {
        return form.rule;
    }
    let degree_of = |variable: Variable| {
        debug_assert_ne!(variable.symbol, INTERPOLANT);
        let derivatives = match variable.component {
            component::VALUE | component::PARTNER | component::VECTOR..component::CURL => 0,
            component::SECOND_PARTIALS..component::PARTNER => 2,
            _ => 1,
        };
        match variable.symbol {
            POSITION => 1,
            // On a product of simplices, a derivative leaves the degree along the other factors as it was.
            symbol if symbol.is_function => highest_order.saturating_sub(derivatives * usize::from(shape.is_simplex())),
            _ => 0,
        }
    };
    let exact = form.formulas().try_fold(0, |most: usize, expr| Some(most.max(expr.degree(degree_of)?)));
    Quadrature::Gauss { degree: exact.map_or(degree, |exact| exact.min(degree)) }
}

impl Sample {
    pub fn at(point: Point) -> Self {
        Self { point, weight: 0.0, lumped_onto: None }
    }

    /// `highest_order` is that of the form's functions.
    pub fn of_form(patch: &Patch, form: &Form, pullback: &Pullback, highest_order: usize) -> Vec<Self> {
        let mut samples = Vec::new();
        for (point, weight) in rule_of(patch, cheapest_rule(patch, form, pullback, highest_order)) {
            if let Quadrature::Lumped { .. } = form.rule {
                for (function, jet) in patch.element.evaluate(point).iter().enumerate() {
                    samples.push(Self { point, weight: weight * jet[0], lumped_onto: Some(function) });
                }
            } else {
                samples.push(Self { point, weight, lumped_onto: None });
            }
        }
        samples
    }
}

/// An element's functions, and those of a partner after them.
pub fn tabulate(element: Element, partner: Partner, samples: &[Sample], with_second_partials: bool) -> Table {
    let as_partner = |value: f64| std::array::from_fn(|part| if part == component::PARTNER { value } else { 0.0 });
    let at_sample = |sample: &Sample| {
        let mut functions = element.tabulate(sample.point, with_second_partials);
        if let Some(own) = sample.lumped_onto {
            for (index, function) in functions.iter_mut().enumerate() {
                function[component::VALUE] = f64::from(index == own);
            }
        }
        let partners: Vec<Components> = match partner {
            Partner::None => Vec::new(),
            Partner::Shared => vec![as_partner(1.0)],
            Partner::Opposite => functions.iter().map(|function| as_partner(function[component::VALUE])).collect(),
        };
        functions.extend(partners);
        functions
    };
    samples.iter().map(at_sample).collect()
}
