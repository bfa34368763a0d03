//! What a user asks of a picture.

/// The default is the picture that `-o` writes.
#[derive(Clone, Debug, Default)]
pub struct Picture {
    pub field: Option<String>,
    /// The range to show along each of the mesh's axes.
    pub window: [Option<[f64; 2]>; 3],
    pub range: Option<[f64; 2]>,
    pub log: bool,
    pub contours: Option<usize>,
    pub arrows: Option<bool>,
    pub mesh: bool,
    /// The axis that the plane is normal to, and its position there.
    pub slice: Option<(usize, f64)>,
}
