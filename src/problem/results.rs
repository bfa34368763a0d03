//! The sections that ask for figures: `[result]` and `[field]`.

use super::boundary::find_named_boundaries;
use super::document::Node;
use super::reader::Reader;
use super::scope::{SectionContext, find_label, find_regions};
use crate::analysis::ModeOptions;
use crate::analysis::results::{Definition, Over, PHASE, PHYSICAL, RESULT, Reduction, Request, Requests};
use crate::error::Result;
use crate::fem::symbols::{POSITION, TIME};
use crate::formula::{Expr, Scope, is_reserved};
use crate::physics::{Field, Listing, NAME, Physics, Regime, Vocabulary};
use crate::text::{excerpt, suggest};

const KINDS: [(&str, Option<Reduction>); 5] = [
    ("integral", Some(Reduction::Integral)),
    ("mean", Some(Reduction::Mean)),
    ("min", Some(Reduction::Min)),
    ("max", Some(Reduction::Max)),
    ("value", None),
];

/// A result's one formula, and how that is reduced to a number.
fn kind_of(section: &Node) -> Result<(&Node, Option<Reduction>)> {
    let mut given = KINDS.iter().filter_map(|&(key, reduction)| Some((section.get(key)?, reduction)));
    match (given.next(), given.next()) {
        (Some(only), None) => Ok(only),
        _ => Err(section.fault("a result needs exactly one of `integral`, `mean`, `min`, `max` and `value`")),
    }
}

/// Regions or boundaries. A name that is both means the region, unless a boundary stands beside it.
fn over(section: &Node, context: SectionContext, physics: &dyn Physics) -> Result<Over> {
    let mesh = context.mesh;
    let nodes = section.items_of("over");
    let entry_names = physics.entry_names();
    if nodes.is_empty()
        && let Some(empty) = section.get("over")
    {
        return Err(empty.fault("the list is empty; name regions or boundaries, or leave it out for the whole body"));
    }
    let boundary_labels = || mesh.boundaries.iter().map(|boundary| &boundary.label);
    let mut regions = Vec::new();
    let mut not_a_boundary = None;
    let mut not_a_region = None;
    for node in nodes {
        let name = node.name()?;
        let is_region = find_label(mesh.regions.iter(), &name).is_some();
        let is_boundary =
            name == "all" || entry_names.contains(&Some(&name)) || find_label(boundary_labels(), &name).is_some();
        match (is_region, is_boundary) {
            (false, false) => {
                let labels = mesh.regions.iter().chain(boundary_labels()).map(|label| label.name.as_str());
                let known = || suggest(&name, labels.chain(entry_names.iter().flatten().copied()).chain(["all"]));
                let advice = mesh.missing_group_hint(&name).map_or_else(known, str::to_owned);
                return Err(node.fault(format_args!("there is no region or boundary `{}`; {advice}", excerpt(&name))));
            }
            (false, true) => not_a_region = Some(name),
            (true, _) => {
                regions.extend(find_regions(mesh, node, &name)?);
                not_a_boundary = not_a_boundary.or((!is_boundary).then_some(name));
            }
        }
    }
    match (not_a_boundary, not_a_region) {
        (Some(region), Some(boundary)) => Err(section.fault(format_args!(
            "`over` has the region `{}` and the boundary `{}`; make a result for each",
            excerpt(&region),
            excerpt(&boundary)
        ))),
        (None, Some(_)) => Ok(Over::Boundaries(find_named_boundaries(mesh, nodes, &entry_names, false)?)),
        (_, None) => {
            let is_meant = |own: &Vec<usize>| nodes.is_empty() || own.iter().any(|region| regions.contains(region));
            Ok(Over::Zones(mesh.zone_regions.iter().map(is_meant).collect()))
        }
    }
}

/// Puts in place of each value that a value uses its own formula.
fn resolved(requests: &[Request], index: usize, pending: &mut Vec<usize>, done: &mut [Option<Expr>]) -> Result<Expr> {
    let Request { formula, .. } = &requests[index];
    if let Some(known) = &done[index] {
        return Ok(known.clone());
    }
    if pending.contains(&index) || pending.len() > crate::limits::MAX_NESTING {
        let chain: Vec<&str> = pending.iter().chain([&index]).map(|&other| requests[other].name.as_str()).collect();
        crate::error::refuse!(
            "{}: it is defined through itself, or through too many others ({}); give one of them another formula",
            formula.origin,
            excerpt(&chain.join(" -> "))
        );
    }
    pending.push(index);
    let mut replacements = Vec::new();
    for &variable in formula.expr.variables().iter().filter(|variable| variable.symbol == RESULT) {
        if let Definition::Value = requests[variable.component / 3].definition {
            replacements.push((variable, resolved(requests, variable.component / 3, pending, done)?));
        }
    }
    pending.pop();
    Ok(done[index].insert(formula.expr.substitute(&replacements)).clone())
}

impl Reader<'_> {
    /// The constants, and what else is offered unless a parameter or table has its name.
    fn scope_with(&self, offered: impl IntoIterator<Item = (String, Expr)>) -> Scope {
        let mut scope = self.constants.clone();
        for (name, expr) in offered {
            if !self.constants.values.contains_key(&name) && !self.constants.tables.contains_key(&name) {
                scope.values.insert(name, expr);
            }
        }
        scope
    }

    fn measuring_scope(&self, context: SectionContext, vocabulary: &Vocabulary, on_boundary: bool) -> Scope {
        let names = vocabulary.names.iter().enumerate().map(|(index, own)| (own.name.clone(), NAME.part(index)));
        let names = names.filter(|(name, _)| !is_reserved(name));
        let mut offered: Vec<(String, Expr)> = names.chain(vocabulary.shorthands.iter().cloned()).collect();
        for (axis, name) in context.axes().iter().enumerate() {
            offered.push((name.to_string(), POSITION.part(axis)));
            offered.extend(on_boundary.then(|| (format!("n_{name}"), context.coordinates.normal(axis))));
        }
        match context.regime {
            Regime::Transient => offered.push(("t".to_owned(), TIME.into())),
            Regime::Harmonic { omega } if omega > 0.0 => offered.push(("t".to_owned(), Expr::from(PHASE) / omega)),
            _ => {}
        }
        let mut scope = self.scope_with(offered);
        let normals = context
            .axes()
            .iter()
            .map(|axis| (format!("n_{axis}"), "only a boundary has a normal, so name one in `over`"));
        for (name, reason) in normals.chain([("t".to_owned(), "the problem has no [time] section")]) {
            if !scope.values.contains_key(&name) {
                scope.barred.insert(name, reason);
            }
        }
        scope
    }

    fn value_scope(
        &self,
        context: SectionContext,
        sections: &[(String, Node)],
        physics: &dyn Physics,
    ) -> Result<Scope> {
        let mut offered = Vec::from_iter((context.regime == Regime::Transient).then(|| ("t".to_owned(), TIME.into())));
        for (index, (name, is_linear)) in physics.total_names().into_iter().enumerate() {
            let suffixes = if is_linear && context.regime.is_harmonic() { &["_sin", "_cos"][..] } else { &[""] };
            offered.extend(
                suffixes
                    .iter()
                    .enumerate()
                    .map(|(part, suffix)| (format!("{name}{suffix}"), PHYSICAL.part(2 * index + part))),
            );
        }
        for (index, (name, section)) in sections.iter().enumerate() {
            if context.regime.is_harmonic()
                && matches!(kind_of(section)?.1, Some(Reduction::Integral | Reduction::Mean))
            {
                offered.insert(0, (format!("{name}_sin"), RESULT.part(3 * index + 1)));
                offered.insert(0, (format!("{name}_cos"), RESULT.part(3 * index + 2)));
            }
            offered.push((name.clone(), RESULT.part(3 * index)));
        }
        Ok(self.scope_with(offered))
    }

    fn results(&self, context: SectionContext, physics: &dyn Physics, vocabulary: &Vocabulary) -> Result<Vec<Request>> {
        let sections = self.root.get("result").map_or(&[][..], Node::entries);
        let mut requests = Vec::new();
        for (name, section) in sections {
            let (node, reduction) = kind_of(section)?;
            let is_used = || {
                sections
                    .iter()
                    .filter_map(|other| other.1.get("value"))
                    .any(|value| value.any_text(&|text| crate::formula::names_in(text).any(|used| used == name)))
            };
            if self.root.at("parameters", name).is_some() && is_used() {
                return Err(section.fault("a parameter has this name too, so a `value` could mean either; rename one"));
            }
            let (scope, definition) = match (reduction, section.get("over")) {
                (None, Some(over)) => {
                    return Err(over.fault("a `value` is made of other results, and has no `over`; remove it"));
                }
                (None, None) => (self.value_scope(context, sections, physics)?, Definition::Value),
                (Some(reduction), _) => {
                    let over = over(section, context, physics)?;
                    (
                        self.measuring_scope(context, vocabulary, matches!(over, Over::Boundaries(_))),
                        Definition::Reduced(reduction, over),
                    )
                }
            };
            requests.push(Request { name: name.clone(), formula: node.formula(&scope)?, definition });
        }
        let mut done = vec![None; requests.len()];
        for index in 0..requests.len() {
            requests[index].formula.expr = resolved(&requests, index, &mut Vec::new(), &mut done)?;
        }
        Ok(requests)
    }

    fn field(&self, name: &str, section: &Node, context: SectionContext, vocabulary: &Vocabulary) -> Result<Field> {
        let taken = ["u", "u_sin", "u_cos", "amplitude", "phase", "region", "t"];
        if is_reserved(name)
            || taken.contains(&name)
            || context.axes().contains(&name)
            || vocabulary.fields.iter().any(|field| field.name == name)
        {
            return Err(
                section.fault("this name is taken, or is not made of letters, digits and _; give the field another")
            );
        }
        let node = section.require("value", "[\"-u_x\", \"-u_y\"]")?;
        let scope = self.measuring_scope(context, vocabulary, false);
        if !(1..=3).contains(&node.items().len()) {
            return Err(node.fault("a field is one formula, or a list of up to three components"));
        }
        let components: Vec<Expr> =
            node.items().iter().map(|part| Ok(part.formula(&scope)?.expr)).collect::<Result<_>>()?;
        for &zone in context.mesh.zones.chunk_by(u32::eq).map(|run| &run[0]) {
            components.iter().try_for_each(|part| vocabulary.check_defined(part, &node.origin, zone as usize))?;
        }
        let name = name.to_owned();
        let origin = node.origin.clone();
        Ok(Field { name, components, is_vector: node.is_list(), listing: Listing::User, unit: "", origin })
    }

    pub fn requests(
        &self,
        context: SectionContext,
        physics: &dyn Physics,
        modes: Option<&ModeOptions>,
    ) -> Result<Requests> {
        let mut vocabulary = physics.vocabulary();
        if let Some(modes) = modes {
            modes.add_fields(&mut vocabulary);
        }
        for (name, section) in self.root.get("field").map_or(&[][..], Node::entries) {
            vocabulary.fields.push(self.field(name, section, context, &vocabulary)?);
        }
        Ok(Requests {
            has_totals: !physics.total_names().is_empty(),
            results: self.results(context, physics, &vocabulary)?,
            vocabulary,
        })
    }
}
