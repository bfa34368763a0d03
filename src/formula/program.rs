//! Expressions compiled to straight-line code, with each shared part computed once.

use super::{Binary, Expr, Kind, Unary, VARIABLES, Variable, Variables};
use crate::simd::{LANES, Lanes};
use rustc_hash::FxHashMap;

/// The register that holds a compiled expression's value after a run. The first registers are the variables.
pub type Slot = usize;

struct Instruction {
    kind: Kind,
    into: Slot,
    operands: [Slot; 3],
}

#[derive(Default)]
pub struct Program {
    instructions: Vec<Instruction>,
    constants: Vec<(Slot, f64)>,
    slots: FxHashMap<u64, Slot>,
    pub variables: Variables,
}

impl Program {
    /// Adds an expression to those that a run computes.
    pub fn compile(&mut self, expr: &Expr) -> Slot {
        self.variables |= expr.variables();
        let Self { instructions, constants, slots, .. } = self;
        expr.fold(slots, &mut |_| None, &mut |part, operands| {
            let into = VARIABLES + instructions.len() + constants.len();
            match &part.0.kind {
                Kind::Variable(variable) => return variable.0,
                Kind::Constant(value) => constants.push((into, *value)),
                kind => {
                    let operands = std::array::from_fn(|index| operands.get(index).copied().unwrap_or(0));
                    instructions.push(Instruction { kind: kind.clone(), into, operands });
                }
            }
            into
        })
    }

    /// Registers for [`Self::run`], with the constants in place.
    pub fn registers(&self) -> Vec<Lanes> {
        let mut registers = vec![Lanes::ZERO; VARIABLES + self.instructions.len() + self.constants.len()];
        self.constants.iter().for_each(|&(slot, value)| registers[slot] = Lanes::splat(value));
        registers
    }

    #[inline(always)]
    pub fn run(&self, registers: &mut [Lanes]) {
        for Instruction { kind, into, operands: [first, second, third] } in &self.instructions {
            let (a, b) = (registers[*first], registers[*second]);
            registers[*into] = match kind {
                Kind::Binary(Binary::Add) => a + b,
                Kind::Binary(Binary::Subtract) => a - b,
                Kind::Binary(Binary::Multiply) => a * b,
                Kind::Binary(Binary::Divide) => a / b,
                Kind::Unary(Unary::Negate) => a * -1.0,
                Kind::Unary(Unary::Sqrt) => a.map(f64::sqrt),
                _ => lane_by_lane(kind, a, b, registers[*third]),
            };
        }
    }
}

fn lane_by_lane(kind: &Kind, a: Lanes, b: Lanes, c: Lanes) -> Lanes {
    match kind {
        Kind::Unary(operator) => a.map(|a| operator.apply(a)),
        Kind::Binary(operator) => a.zip(b, |a, b| operator.apply(a, b)),
        Kind::If => Lanes(std::array::from_fn(|lane| if a.0[lane] != 0.0 { b.0[lane] } else { c.0[lane] })),
        Kind::Table(spline, order) => a.map(|a| spline.evaluate(a, *order)),
        Kind::Constant(_) | Kind::Variable(_) => unreachable!("leaves are registers, not instructions"),
    }
}

impl Expr {
    /// The values at `count` points. `input` gives a variable's value at a point.
    pub fn evaluate(&self, count: usize, input: impl Fn(usize, Variable) -> f64) -> Vec<f64> {
        if let Some(value) = self.constant() {
            return vec![value; count];
        }
        let mut program = Program::default();
        let result = program.compile(self);
        let mut registers = program.registers();
        let used: Vec<Variable> = (0..VARIABLES).map(Variable).filter(|variable| self.uses(variable.bit())).collect();
        let mut values = Vec::with_capacity(count);
        for first in (0..count).step_by(LANES) {
            for &variable in &used {
                registers[variable.0] =
                    Lanes(std::array::from_fn(|lane| input((first + lane).min(count - 1), variable)));
            }
            program.run(&mut registers);
            values.extend(registers[result].0.iter().take(count - first));
        }
        values
    }
}
