//! Expressions compiled to straight-line code, with each shared part computed once.

use super::{Binary, Expr, Kind, Unary, Variable};
use crate::simd::{LANES, Lanes};
use rustc_hash::FxHashMap;

/// The register that holds a variable, or a compiled expression's value after a run.
pub type Slot = usize;

/// What an instruction makes of its operands `a`, `b` and `c`. The common ones run as vector instructions.
#[derive(Clone, Copy, PartialEq)]
enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    /// `a b + c`
    ProductPlus,
    /// `a b - c`
    ProductMinus,
    /// `c - a b`
    MinusProduct,
    Negate,
    Sqrt,
    Abs,
    FiniteOrZero,
    /// Any other operation, which is evaluated lane by lane.
    Other,
}

#[derive(Clone, Copy)]
struct Instruction {
    operation: Operation,
    into: u32,
    operands: [u32; 3],
    /// For `Operation::Other`, the index into the program's list of such operations.
    kind: u32,
}

#[derive(Default)]
pub struct Program {
    /// The instructions whose results stay valid over many runs.
    hoisted: Vec<Instruction>,
    instructions: Vec<Instruction>,
    other_kinds: Vec<Kind>,
    constants: Vec<(Slot, f64)>,
    slots: FxHashMap<u64, Slot>,
    register_count: usize,
    /// The registers that the caller reads.
    outputs: Vec<Slot>,
    /// The variables, whose registers the caller fills.
    pub inputs: Vec<(Variable, Slot)>,
}

impl Operation {
    fn of(kind: &Kind) -> Self {
        match kind {
            Kind::Binary(Binary::Add) => Self::Add,
            Kind::Binary(Binary::Subtract) => Self::Subtract,
            Kind::Binary(Binary::Multiply) => Self::Multiply,
            Kind::Binary(Binary::Divide) => Self::Divide,
            Kind::Unary(Unary::Negate) => Self::Negate,
            Kind::Unary(Unary::Sqrt) => Self::Sqrt,
            Kind::Unary(Unary::Abs) => Self::Abs,
            Kind::Unary(Unary::FiniteOrZero) => Self::FiniteOrZero,
            _ => Self::Other,
        }
    }
}

/// Folds each product that only one sum reads into that sum. `uses` counts each register's readers.
fn fuse(instructions: &mut Vec<Instruction>, uses: &[u32]) {
    let mut products: FxHashMap<u32, [u32; 3]> = FxHashMap::default();
    let mut is_folded = vec![false; uses.len()];
    for Instruction { operation, into, operands, .. } in instructions.iter_mut() {
        let [first, second, _] = *operands;
        let (fused, product, other) = match (*operation, products.contains_key(&first), products.contains_key(&second))
        {
            (Operation::Multiply, ..) if uses[*into as usize] == 1 => {
                products.insert(*into, *operands);
                continue;
            }
            (Operation::Add, _, true) => (Operation::ProductPlus, second, first),
            (Operation::Add, true, _) => (Operation::ProductPlus, first, second),
            (Operation::Subtract, _, true) => (Operation::MinusProduct, second, first),
            (Operation::Subtract, true, _) => (Operation::ProductMinus, first, second),
            _ => continue,
        };
        *operation = fused;
        *operands = [products[&product][0], products[&product][1], other];
        is_folded[product as usize] = true;
    }
    instructions.retain(|instruction| !is_folded[instruction.into as usize]);
}

/// Lets later results take the registers of those that have been read for the last time, so that all stay in the cache.
/// `uses` counts each register's readers. One that is read outside these instructions stays as it is.
fn recycle(instructions: &mut [Instruction], uses: &mut [u32]) {
    let (mut moved, mut free): (FxHashMap<u32, u32>, Vec<u32>) = Default::default();
    let mut local_uses = vec![0; uses.len()];
    for Instruction { into, operands, .. } in instructions.iter() {
        operands.iter().filter(|&operand| operand != into).for_each(|&operand| local_uses[operand as usize] += 1);
    }
    for Instruction { into, operands, .. } in instructions {
        let own = *into;
        for operand in operands.iter_mut().filter(|operand| **operand != own) {
            let Some(&register) = moved.get(operand) else { continue };
            uses[*operand as usize] -= 1;
            free.extend((uses[*operand as usize] == 0).then_some(register));
            *operand = register;
        }
        if local_uses[own as usize] == uses[own as usize] {
            *into = free.pop().unwrap_or(own);
            moved.insert(own, *into);
        }
    }
}

impl Program {
    /// Adds an expression to those that a run computes.
    pub fn compile(&mut self, expr: &Expr) -> Slot {
        let Self { instructions, other_kinds, constants, slots, inputs, register_count, .. } = self;
        let slot = expr.fold(slots, &mut |_| None, &mut |part, operands| {
            let into = *register_count;
            *register_count += 1;
            match &part.0.kind {
                Kind::Variable(variable) => inputs.push((*variable, into)),
                Kind::Constant(value) => constants.push((into, *value)),
                kind => {
                    // An unused operand points at the instruction's own result, so that it does not count as a read of
                    // another register.
                    let operands = std::array::from_fn(|index| operands.get(index).copied().unwrap_or(into) as u32);
                    let operation = Operation::of(kind);
                    instructions.push(Instruction {
                        operation,
                        into: into as u32,
                        operands,
                        kind: other_kinds.len() as u32,
                    });
                    other_kinds.extend((operation == Operation::Other).then(|| kind.clone()));
                }
            }
            into
        });
        self.outputs.push(slot);
        slot
    }

    /// Moves all that depends on no variable that `changes` from [`Self::run`] to [`Self::run_hoisted`], and shortens
    /// both. Nothing more can be compiled after it.
    pub fn hoist(&mut self, changes: impl Fn(Variable) -> bool) {
        let mut changing = vec![false; self.register_count];
        let mut uses = vec![0; self.register_count];
        for &(variable, slot) in &self.inputs {
            changing[slot] = changes(variable);
        }
        for &slot in &self.outputs {
            uses[slot] += 2;
        }
        for instruction in std::mem::take(&mut self.instructions) {
            let into = instruction.into;
            let operands = instruction.operands;
            operands.iter().filter(|&&operand| operand != into).for_each(|&operand| uses[operand as usize] += 1);
            changing[into as usize] = operands.iter().any(|&operand| changing[operand as usize]);
            if changing[into as usize] { &mut self.instructions } else { &mut self.hoisted }.push(instruction);
        }
        for instructions in [&mut self.hoisted, &mut self.instructions] {
            fuse(instructions, &uses);
            recycle(instructions, &mut uses);
        }
    }

    /// Registers for a run, with the constants in place.
    pub fn registers(&self) -> Vec<Lanes> {
        let mut registers = vec![Lanes::ZERO; self.register_count];
        for &(slot, value) in &self.constants {
            registers[slot] = Lanes::splat(value);
        }
        registers
    }

    #[inline(always)]
    pub fn run_hoisted(&self, registers: &mut [Lanes]) {
        self.execute(&self.hoisted, registers);
    }

    #[inline(always)]
    pub fn run(&self, registers: &mut [Lanes]) {
        self.execute(&self.instructions, registers);
    }

    /// Each arm loads and stores for itself. Values that the arms shared would pass through the stack, at three times the cost.
    #[inline(always)]
    fn execute(&self, instructions: &[Instruction], registers: &mut [Lanes]) {
        for instruction in instructions {
            let into = instruction.into as usize;
            let [a, b, c] = instruction.operands;
            let a = a as usize;
            let b = b as usize;
            let c = c as usize;
            match instruction.operation {
                Operation::Add => registers[into] = registers[a] + registers[b],
                Operation::Subtract => registers[into] = registers[a] - registers[b],
                Operation::Multiply => registers[into] = registers[a] * registers[b],
                Operation::Divide => registers[into] = registers[a] / registers[b],
                Operation::ProductPlus => registers[into] = registers[a] * registers[b] + registers[c],
                Operation::ProductMinus => registers[into] = registers[a] * registers[b] - registers[c],
                Operation::MinusProduct => registers[into] = registers[c] - registers[a] * registers[b],
                Operation::Negate => registers[into] = registers[a] * -1.0,
                Operation::Sqrt => registers[into] = registers[a].map(f64::sqrt),
                Operation::Abs => registers[into] = registers[a].map(f64::abs),
                Operation::FiniteOrZero => registers[into] = registers[a].map(|a| Unary::FiniteOrZero.apply(a)),
                Operation::Other => lane_by_lane(&self.other_kinds[instruction.kind as usize], instruction, registers),
            }
        }
    }
}

#[inline(never)]
fn lane_by_lane(kind: &Kind, instruction: &Instruction, registers: &mut [Lanes]) {
    let [a, b, c] = instruction.operands.map(|operand| registers[operand as usize]);
    registers[instruction.into as usize] = match kind {
        Kind::Unary(operator) => a.map(|a| operator.apply(a)),
        Kind::Binary(operator) => a.zip(b, |a, b| operator.apply(a, b)),
        Kind::If => Lanes(std::array::from_fn(|lane| if a.0[lane] != 0.0 { b.0[lane] } else { c.0[lane] })),
        Kind::Table(spline, order) => a.map(|a| spline.evaluate(a, *order)),
        Kind::Constant(_) | Kind::Variable(_) => unreachable!("leaves are registers, not instructions"),
    };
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
        let mut values = Vec::with_capacity(count);
        for first in (0..count).step_by(LANES) {
            for &(variable, slot) in &program.inputs {
                registers[slot] = Lanes(std::array::from_fn(|lane| input((first + lane).min(count - 1), variable)));
            }
            program.run(&mut registers);
            values.extend(registers[result].0.iter().take(count - first));
        }
        values
    }
}
