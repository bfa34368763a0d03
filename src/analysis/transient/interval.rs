//! An interval of time, crossed in steps that are its length halved some number of times.
//!
//! Such steps seldom change, so a matrix serves many of them, and they always end on the interval's end.

use crate::formula::Interval;

/// Where a step ends.
#[derive(Clone, Copy)]
pub struct StepEnd {
    pub time: f64,
    /// When its data are taken, which is just before `time` where they jump.
    pub data_time: f64,
    /// In the interval's shortest possible steps.
    position: u64,
}

#[derive(Clone, Copy)]
pub struct TimeInterval {
    pub span: Interval,
    /// When the data of its end are taken.
    data_end: f64,
    most_halvings: u32,
    /// How far it has been crossed, in its shortest possible steps.
    position: u64,
}

impl TimeInterval {
    pub fn new(span: Interval, data_end: f64, most_halvings: u32) -> Self {
        Self { span, data_end, most_halvings, position: 0 }
    }

    /// The end of the next step, if that is the interval halved so many times.
    pub fn next_end(&self, halvings: u32) -> StepEnd {
        let whole = 1u64 << self.most_halvings;
        let position = self.position + (whole >> halvings);
        if position == whole {
            return StepEnd { time: self.span.high, data_time: self.data_end, position };
        }
        let time = self.span.low + self.span.width() * (position as f64 / whole as f64);
        StepEnd { time, data_time: time, position }
    }

    pub fn advance_to(&mut self, end: StepEnd) {
        self.position = end.position;
    }

    pub fn is_crossed(&self) -> bool {
        self.position == 1 << self.most_halvings
    }

    /// Whether steps of twice this length would end on its end too.
    pub fn allows_doubling(&self, halvings: u32) -> bool {
        halvings > 0 && self.position.is_multiple_of(1 << (self.most_halvings + 1 - halvings))
    }
}
