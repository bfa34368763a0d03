// Between an f64 iteration and its f32 preconditioner. A complex vector counts as twice as many reals.

@group(0) @binding(4) var<storage, read_write> wide: array<f64>;
@group(0) @binding(5) var<storage, read_write> narrow: array<f32>;

const SPAN: u32 = 4u * GROUP;

@compute @workgroup_size(GROUP)
fn to_f32(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = min((group.x + 1u) * SPAN, active_count());
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        narrow[i] = f32(wide[i]);
    }
}

@compute @workgroup_size(GROUP)
fn to_f64(@builtin(workgroup_id) group: vec3<u32>, @builtin(local_invocation_index) lane: u32) {
    let end = min((group.x + 1u) * SPAN, active_count());
    for (var i = group.x * SPAN + lane; i < end; i += GROUP) {
        wide[i] = f64(narrow[i]);
    }
}
