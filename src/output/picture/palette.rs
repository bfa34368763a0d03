//! Colours.

/// For curves: distinct also to readers who confuse red and green.
pub const CURVES: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Palette {
    /// It runs from dark to light, so that it can also be read in grey.
    Magnitude,
    /// Its ends meet, as a phase's do.
    Cyclic,
    /// Light at zero, in the middle.
    Signed,
    /// Light colours, on which dark lines show.
    Pale,
}

impl Palette {
    /// The colours at evenly spaced points of the range.
    pub fn stops(self) -> &'static [[f64; 3]] {
        match self {
            Self::Magnitude => &[
                [68., 1., 84.],
                [70., 50., 126.],
                [54., 92., 141.],
                [39., 127., 142.],
                [31., 161., 135.],
                [74., 193., 109.],
                [160., 218., 57.],
                [253., 231., 37.],
            ],
            Self::Cyclic => {
                &[[48., 20., 56.], [92., 116., 186.], [228., 220., 226.], [184., 92., 78.], [48., 20., 56.]]
            }
            Self::Pale => &[[244., 150., 90.], [250., 220., 150.], [250., 250., 245.]],
            Self::Signed => {
                &[[33., 76., 156.], [116., 166., 212.], [244., 244., 242.], [232., 140., 104.], [168., 28., 44.]]
            }
        }
    }

    /// The colour at a share of the range.
    pub fn colour(self, share: f64) -> [u8; 3] {
        let stops = self.stops();
        let along = share.clamp(0.0, 1.0) * (stops.len() - 1) as f64;
        let index = (along as usize).min(stops.len() - 2);
        crate::mesh::toward(stops[index], stops[index + 1], along - index as f64).map(|channel| channel.round() as u8)
    }
}
