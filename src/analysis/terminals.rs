//! The matrix between terminals, from one more right-hand side for each.

use super::report::Terminals;
use crate::error::Result;
use crate::fem::Bindings;
use crate::physics::TerminalCase;
use crate::physics::symbols::U;

pub fn right_sides(cases: &[Box<dyn TerminalCase>]) -> Result<Vec<Vec<f64>>> {
    let mut right_sides = Vec::new();
    for equation in cases.iter().map(|case| case.equation()) {
        let lift = equation.lift(0.0)?.remove(0);
        let assembled =
            equation.assembler.assemble(&[&equation.residual()], &Bindings::default().with(U, &lift), &[])?;
        right_sides.push(assembled.vectors);
    }
    Ok(right_sides)
}

/// From each case's solution. `None` if there are no terminals.
pub fn matrix(cases: &[Box<dyn TerminalCase>], solutions: &[Vec<f64>]) -> Result<Option<Terminals>> {
    if cases.is_empty() {
        return Ok(None);
    }
    let mut matrix = vec![Vec::new(); cases.len()];
    for (case, x) in cases.iter().zip(solutions) {
        let mut u = case.equation().lift(0.0)?.remove(0);
        case.equation().constraints().add(x, 1, &mut u);
        matrix.iter_mut().zip(case.inflows(&u)?).for_each(|(row, inflow)| row.push(inflow));
    }
    Ok(Some(Terminals { names: cases.iter().map(|case| case.name().to_owned()).collect(), matrix }))
}
