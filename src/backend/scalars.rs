//! Scalar arithmetic as instructions on registers, so that a GPU can keep it. `shaders/scalars.wgsl` is its twin.

use crate::sparse::{C64, Number};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Register(pub u32);

pub const ZERO: Register = Register(0);
pub const ONE: Register = Register(1);
/// Scratch for the back end itself.
pub const SPARE: Register = Register(2);
/// The first register that a method may use.
pub const FIRST_FREE: u32 = 3;

/// The numbers are those of the shader.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Add = 0,
    Subtract = 1,
    Multiply = 2,
    /// A zero divisor gives zero, and the next `Check` a breakdown unless it finds convergence.
    Divide = 3,
    /// `conj(a) * b`
    ConjugateTimes = 4,
    /// The root of `a`'s real part.
    Root = 5,
    /// Ends an iteration whose residual norm squared is `a`.
    Check = 6,
    /// 1 if `a`'s real part is above `b`'s, and otherwise 0.
    Exceeds = 7,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ScalarInstruction {
    pub operation: Operation,
    pub into: Register,
    pub a: Register,
    pub b: Register,
}

impl Operation {
    pub fn of(self, into: Register, a: Register, b: Register) -> ScalarInstruction {
        ScalarInstruction { operation: self, into, a, b }
    }
}

pub fn negate(into: Register, a: Register) -> ScalarInstruction {
    Operation::Subtract.of(into, ZERO, a)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IterationState {
    #[default]
    Running,
    Converged,
    BrokeDown,
}

#[derive(Debug)]
pub struct Status {
    pub state: IterationState,
    /// The norms checked since the last status, one an iteration.
    pub norms: Vec<f64>,
}

/// The registers of a back end that runs on the host.
pub struct HostScalars {
    registers: Vec<C64>,
    target: f64,
    divided_by_zero: bool,
    state: IterationState,
    norms: Vec<f64>,
}

impl HostScalars {
    pub fn new(count: usize) -> Self {
        let mut registers = vec![C64::ZERO; count];
        registers[ONE.0 as usize] = C64::ONE;
        Self { registers, target: 0.0, divided_by_zero: false, state: IterationState::Running, norms: Vec::new() }
    }

    pub fn get(&self, register: Register) -> C64 {
        self.registers[register.0 as usize]
    }

    pub fn set(&mut self, register: Register, value: C64) {
        self.registers[register.0 as usize] = value;
    }

    pub fn start(&mut self, target: f64) {
        self.target = target;
        self.divided_by_zero = false;
        self.state = IterationState::Running;
    }

    pub fn status(&mut self) -> Status {
        Status { state: self.state, norms: std::mem::take(&mut self.norms) }
    }

    pub fn run(&mut self, instruction: ScalarInstruction) {
        let a = self.get(instruction.a);
        let b = self.get(instruction.b);
        let value = match instruction.operation {
            Operation::Add => a + b,
            Operation::Subtract => a - b,
            Operation::Multiply => a * b,
            Operation::Divide if b.l1_norm() > 1e-300 => a * b.reciprocal(),
            Operation::Divide => {
                self.divided_by_zero = true;
                C64::ZERO
            }
            Operation::ConjugateTimes => a.conj() * b,
            Operation::Root => a.re.abs().sqrt().into(),
            Operation::Exceeds => f64::from(a.re > b.re).into(),
            Operation::Check => return self.check(a.re.abs().sqrt()),
        };
        self.set(instruction.into, value);
    }

    fn check(&mut self, norm: f64) {
        self.norms.push(norm);
        if norm <= self.target {
            self.state = IterationState::Converged;
        } else if self.divided_by_zero || !norm.is_finite() {
            self.state = IterationState::BrokeDown;
        }
    }
}
