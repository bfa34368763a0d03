//! What joins or parts places of the mesh: `[[periodic]]` and `[[contact]]`.

use super::boundary::select;
use super::document::Node;
use super::reader::{Reader, optional};
use super::scope::{Allowed, SectionContext, zones_of};
use crate::error::Result;
use crate::fem::symbols::TIME;
use crate::physics::scalar::Contact;
use crate::physics::{Periodic, Selector};

/// A key that names two things.
fn two_names<'n>(entry: &'n Node, key: &str, example: &str) -> Result<&'n [Node; 2]> {
    let node = entry.require(key, example)?;
    node.items().try_into().map_err(|_| node.fault(format_args!("this should be two names, as in {key} = {example}")))
}

impl Reader<'_> {
    pub fn periodic(&self, entry: &Node, context: SectionContext) -> Result<Periodic> {
        let mut sides = [(); 2].map(|()| Selector { origin: entry.origin.as_str().into(), ..Selector::default() });
        for (side, node) in sides.iter_mut().zip(two_names(entry, "on", "[\"xmin\", \"xmax\"]")?) {
            select(side, context.mesh, node, false)?;
        }
        if sides[0].groups == sides[1].groups || sides.iter().any(|side| side.outside) {
            return Err(entry.fault("`on` must name two different boundaries of the mesh"));
        }
        let sign = optional(entry.get("sign"), |node| self.number(node))?.unwrap_or(1.0);
        if sign.abs() != 1.0 {
            return Err(entry.require("sign", "")?.fault("it must be 1, or -1 for an antiperiodic pair"));
        }
        let scope = self.scope(context, Allowed::DATA)?;
        let jump = optional(entry.get("jump"), |node| self.pair(node, context, &scope))?.unwrap_or_default();
        if jump.iter().any(|part| !part.expr.uses_only(&[TIME])) {
            return Err(entry
                .require("jump", "")?
                .fault("a jump is the same all along the boundary, so it cannot use position"));
        }
        Ok(Periodic { sides, sign, jump, checks: Vec::new(), origin: entry.origin.as_str().into() })
    }

    pub fn contact(&self, entry: &Node, context: SectionContext) -> Result<Contact> {
        if !context.mesh.midsides.is_empty() {
            return Err(entry.fault("a contact cannot cross five-node rectangles; remove [[mesh.split]]"));
        }
        let [first, second] = two_names(entry, "between", "[\"chip\", \"sink\"]")?;
        Ok(Contact {
            sides: [zones_of(context.mesh, first, &first.name()?)?, zones_of(context.mesh, second, &second.name()?)?],
            conductance: entry.require("conductance", "5000")?.formula(&self.scope(context, Allowed::DATA)?)?,
            origin: entry.origin.as_str().into(),
        })
    }
}
