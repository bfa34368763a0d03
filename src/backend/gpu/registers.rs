//! Scalar work, which waits until a kernel needs a register so that one dispatch does it all.

use super::Gpu;
use super::kernels::{Arguments, EntryPoint, SUMS};
use super::layout::encode;
use crate::backend::scalars::{Operation, Register};
use crate::sparse::Pairing;

/// The scalar kernel's own operations: a finished sum, or a number from the host, goes into a register.
const TAKE_SUM: u32 = 8;
const LOAD: u32 = 9;
/// Instructions in one dispatch of the scalar kernel, far below a driver's limit on loops.
const LONGEST_PROGRAM: usize = 1024;

/// Beyond this many partials, one launch of the scalar kernel is quicker than every workgroup summing them.
const MOST_PARTIALS_TO_REPEAT: u32 = 1024;

#[derive(Default)]
pub struct Program {
    /// The number of partials in each sum to finish.
    sums: Vec<u32>,
    instructions: Vec<[u32; 4]>,
}

impl Gpu {
    pub(super) fn push_instruction(&mut self, instruction: [u32; 4]) {
        self.program.instructions.push(instruction);
        if self.program.instructions.len() >= LONGEST_PROGRAM {
            self.run_scalars();
        }
    }

    pub(super) fn load(&mut self, register: Register, value: f64) {
        let mut words = [LOAD, register.0, 0, 0];
        let bytes = encode(&[value], 1.0, self.float);
        bytemuck::cast_slice_mut(&mut words[2..])[..bytes.len()].copy_from_slice(&bytes);
        self.push_instruction(words);
    }

    pub(super) fn has_room_for_sums(&self, count: usize) -> bool {
        self.program.sums.len() + count <= SUMS
    }

    /// Makes room for dot products of `partials` shares each, and queues their move into registers.
    pub(super) fn reserve_sums(&mut self, registers: &[Register], partials: usize, pairing: Pairing) -> Arguments {
        debug_assert!(partials <= self.stride);
        if !self.has_room_for_sums(registers.len()) {
            self.run_scalars();
        }
        let Program { sums, instructions } = &mut self.program;
        let partial = (self.first_partial + sums.len() * self.stride) as u32;
        for register in registers {
            instructions.push([TAKE_SUM, register.0, sums.len() as u32, 0]);
            sums.push(partials as u32);
        }
        let conjugated = u32::from(pairing == Pairing::Hermitian);
        Arguments { partial, stride: self.stride as u32, conjugated, ..Default::default() }
    }

    /// How `advance` finds its step length. If all that waits is to divide a register by a sum, as in CG, the kernel does
    /// that too, and the instructions wait on.
    pub(super) fn step_length(&mut self, length: Register) -> Arguments {
        if let ([[TAKE_SUM, sum, ..], [operation, into, dividend, divisor]], &[partials]) =
            (&self.program.instructions[..], &self.program.sums[..])
            && [*operation, *into, *divisor] == [Operation::Divide as u32, length.0, *sum]
            && dividend != sum
            && partials <= MOST_PARTIALS_TO_REPEAT
        {
            let factors = [*dividend, 0, 0, 0];
            let first = self.first_partial as u32;
            self.launch_deferred();
            return Arguments { factors, first, terms: partials, ..Default::default() };
        }
        self.run_scalars();
        Arguments { factors: [length.0, 0, 0, 0], ..Default::default() }
    }

    /// Queues everything that was waiting.
    pub(super) fn run_scalars(&mut self) {
        self.launch_deferred();
        let Program { sums, instructions } = std::mem::take(&mut self.program);
        if !instructions.is_empty() {
            let arguments = Arguments {
                count: instructions.len() as u32,
                terms: sums.len() as u32,
                partial: self.first_partial as u32,
                stride: self.stride as u32,
                ..Default::default()
            };
            let launch = self.launch_of(EntryPoint::Scalars, self.float, arguments, &[None, None]);
            self.queue.dispatch(launch, &[instructions.as_flattened(), &sums].concat());
        }
    }
}
