//! Runs rayon's iterators through one shared copy of its scheduler.
//!
//! Left to itself, rayon compiles its whole scheduler again for every loop, and twice for every `collect`, which comes to
//! nearly half of a crate like this one. Here the work is split in the same way, but the halves are handed to the
//! scheduler as trait objects. That costs one indirect call for each split, and none for each item.

use rayon::iter::plumbing::{Consumer, Folder, Producer, ProducerCallback, Reducer, UnindexedConsumer};
use rayon::prelude::*;

pub trait Spread: IndexedParallelIterator {
    /// The same iterator, on the shared scheduler. It must come after any `zip`, `enumerate` or `with_min_len`, which
    /// would bring in their own.
    fn spread(self) -> Shared<Self> {
        Shared(self)
    }

    /// Collects the items, on the shared scheduler.
    fn collect_vec(self) -> Vec<Self::Item> {
        let mut items = Vec::new();
        self.spread().collect_into_vec(&mut items);
        items
    }
}

impl<I: IndexedParallelIterator> Spread for I {}

pub struct Shared<I>(I);

impl<I: IndexedParallelIterator> ParallelIterator for Shared<I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        self.drive(consumer)
    }

    fn opt_len(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

impl<I: IndexedParallelIterator> IndexedParallelIterator for Shared<I> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn drive<C: Consumer<I::Item>>(self, consumer: C) -> C::Result {
        let length = self.0.len();
        self.0.with_producer(Start { length, consumer })
    }

    fn with_producer<B: ProducerCallback<I::Item>>(self, callback: B) -> B::Output {
        self.0.with_producer(callback)
    }
}

struct Start<C> {
    length: usize,
    consumer: C,
}

impl<T, C: Consumer<T>> ProducerCallback<T> for Start<C> {
    type Output = C::Result;

    fn callback<P: Producer<Item = T>>(self, producer: P) -> C::Result {
        let span = Span { length: self.length, least: producer.min_len().max(1), splits: rayon::current_num_threads() };
        let mut whole = Part { span, work: Some((producer, self.consumer)), result: None };
        whole.run(false);
        whole.result.expect("the work has run")
    }
}

/// How far some consecutive items may still be divided.
#[derive(Clone, Copy)]
struct Span {
    length: usize,
    /// The fewest items in a part.
    least: usize,
    /// The number of parts to aim at.
    splits: usize,
}

impl Span {
    /// Work that another thread has stolen is divided afresh, since that thread was idle and others may be.
    fn halves(self, was_stolen: bool) -> Option<[Self; 2]> {
        let middle = self.length / 2;
        if middle < self.least || (self.splits == 0 && !was_stolen) {
            return None;
        }
        let splits = if was_stolen { rayon::current_num_threads().max(self.splits / 2) } else { self.splits / 2 };
        Some([middle, self.length - middle].map(|length| Self { length, splits, ..self }))
    }
}

trait Job: Send {
    fn run(&mut self, was_stolen: bool);
}

#[inline(never)]
fn run_both(left: &mut dyn Job, right: &mut dyn Job) {
    rayon::join_context(|context| left.run(context.migrated()), |context| right.run(context.migrated()));
}

struct Part<P: Producer, C: Consumer<P::Item>> {
    span: Span,
    work: Option<(P, C)>,
    result: Option<C::Result>,
}

impl<P: Producer, C: Consumer<P::Item>> Job for Part<P, C> {
    #[inline(never)]
    fn run(&mut self, was_stolen: bool) {
        let Some((producer, consumer)) = self.work.take() else { return };
        let Some([first, second]) = self.span.halves(was_stolen) else {
            self.result = Some(producer.fold_with(consumer.into_folder()).complete());
            return;
        };
        let (left_producer, right_producer) = producer.split_at(first.length);
        let (left_consumer, right_consumer, reducer) = consumer.split_at(first.length);
        let mut left = Self { span: first, work: Some((left_producer, left_consumer)), result: None };
        let mut right = Self { span: second, work: Some((right_producer, right_consumer)), result: None };
        run_both(&mut left, &mut right);
        if let (Some(left), Some(right)) = (left.result, right.result) {
            self.result = Some(reducer.reduce(left, right));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_item_is_visited_once_and_in_its_place() {
        for length in [0, 1, 2, 7, 1000] {
            let mut squares = (0..length).into_par_iter().with_min_len(3).map(|item| item * item).collect_vec();
            squares.par_iter_mut().enumerate().spread().for_each(|(item, square)| *square += item);
            assert_eq!(squares, (0..length).map(|item| item * item + item).collect::<Vec<usize>>());
        }
    }
}
