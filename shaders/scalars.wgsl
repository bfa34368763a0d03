// One workgroup finishes the pending dot products, then its first lane runs the pending scalar instructions.
// `src/backend/scalars.rs` defines the operations.

const SUMS: u32 = 32u;
const CONVERGED: u32 = 1u;
const BROKE_DOWN: u32 = 2u;
// A residual this large has diverged; the test also catches NaN where the device keeps it.
const HUGE: f32 = 1e18;

// For each sum its number of partials; then for each instruction its operation, result and two operands.
@group(0) @binding(4) var<storage, read> program: array<u32>;

var<workgroup> totals: array<Number, SUMS>;

fn divide(a: Number, b: Number) -> Number {
    let size = largest_part(b);
    if !(size > TINY) {
        control.divided_by_zero = 1u;
        return Number();
    }
    let unit = b / size;
    return times(a, conjugate(unit)) / (size * real_part(times(conjugate(unit), unit)));
}

fn check(norm: f32) {
    control.norms[control.iterations % HISTORY] = norm;
    control.iterations += 1u;
    if norm <= control.goal {
        control.state = CONVERGED;
    } else if control.divided_by_zero != 0u || !(norm < HUGE) {
        control.state = BROKE_DOWN;
    }
}

fn execute(operation: u32, into: u32, first: u32, second: u32) {
    if operation == 7u {
        registers[into] = totals[first];
        return;
    }
    let a = registers[first];
    let b = registers[second];
    switch operation {
        case 0u: { registers[into] = a + b; }
        case 1u: { registers[into] = a - b; }
        case 2u: { registers[into] = times(a, b); }
        case 3u: { registers[into] = divide(a, b); }
        case 4u: { registers[into] = times(conjugate(a), b); }
        case 5u: { registers[into] = from_real(sqrt(abs(real_part(a)))); }
        default: { check(f32(sqrt(abs(real_part(a))))); }
    }
}

@compute @workgroup_size(GROUP)
fn scalars(@builtin(local_invocation_index) lane: u32) {
    for (var sum = 0u; sum < arguments.terms; sum++) {
        var share = Number();
        for (var partial = lane; partial < program[sum]; partial += GROUP) {
            share += partials[sum * arguments.stride + partial];
        }
        let total = group_sum(lane, share);
        if lane == 0u {
            totals[sum] = total;
        }
    }
    if lane == 0u {
        for (var index = 0u; index < active_count(); index++) {
            let at = arguments.terms + 4u * index;
            execute(program[at], program[at + 1u], program[at + 2u], program[at + 3u]);
        }
    }
}
