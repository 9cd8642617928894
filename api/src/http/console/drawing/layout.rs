//! Places things in columns, each as near as it can be to those that it is joined to.

const COLUMN_GAP: i32 = 22;
const ROW_GAP: i32 = 10;
const MARGIN: i32 = 8;

/// Room for a box, a label or a passing line. `x` and `y` are its centre.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub column: usize,
    pub width: i32,
    pub height: i32,
    pub x: i32,
    pub y: i32,
}

#[derive(Default)]
pub(super) struct Layout {
    pub slots: Vec<Slot>,
    neighbours: Vec<Vec<usize>>,
}

impl Layout {
    pub(super) fn add(&mut self, column: usize, width: i32, height: i32) -> usize {
        self.slots.push(Slot { column, width, height, ..Slot::default() });
        self.neighbours.push(Vec::new());
        self.slots.len() - 1
    }

    pub(super) fn join(&mut self, one: usize, other: usize) {
        self.neighbours[one].push(other);
        self.neighbours[other].push(one);
    }

    /// Gives every slot its place and its column's width, and returns the size of the whole.
    pub(super) fn arrange(&mut self) -> (i32, i32) {
        let mut columns = vec![Vec::new(); self.slots.iter().map(|slot| slot.column + 1).max().unwrap_or(0)];
        self.slots.iter().enumerate().for_each(|(index, slot)| columns[slot.column].push(index));
        for is_rightwards in [true, false, true, false, true] {
            let mut sweep: Vec<_> = columns.iter_mut().collect();
            if !is_rightwards {
                sweep.reverse();
            }
            sweep.into_iter().for_each(|column| self.align(column, is_rightwards));
        }
        let top = self.slots.iter().map(|slot| slot.y - slot.height / 2).min().unwrap_or(0);
        let (mut left, mut bottom) = (MARGIN, 0);
        for column in columns {
            let width = column.iter().map(|index| self.slots[*index].width).max().unwrap_or(0);
            for index in column {
                let slot = &mut self.slots[index];
                (slot.x, slot.y, slot.width) = (left + width / 2, slot.y - top + MARGIN, width);
                bottom = bottom.max(slot.y + slot.height / 2);
            }
            left += width + COLUMN_GAP;
        }
        (left - COLUMN_GAP + MARGIN, bottom + MARGIN)
    }

    /// The mean height of the neighbours on the side that the sweep comes from.
    fn wish(&self, index: usize, is_rightwards: bool) -> i32 {
        let own = self.slots[index];
        let neighbours = self.neighbours[index].iter().map(|other| self.slots[*other]);
        let behind = neighbours.filter(|other| (other.column < own.column) == is_rightwards);
        let (sum, count) = behind.fold((0, 0), |(sum, count), other| (sum + other.y, count + 1));
        if count == 0 { own.y } else { sum / count }
    }

    /// Slots that would overlap are stacked into a block, which lies at the mean of their wishes.
    fn align(&mut self, column: &mut [usize], is_rightwards: bool) {
        column.sort_by_cached_key(|index| self.wish(*index, is_rightwards));
        let (mut offsets, mut stacked) = (Vec::new(), 0);
        // For each block, the sum of the shifts that its slots wish for, and their number.
        let mut blocks: Vec<(i32, i32)> = Vec::new();
        for &index in column.iter() {
            let offset = stacked + self.slots[index].height / 2;
            stacked += self.slots[index].height + ROW_GAP;
            offsets.push(offset);
            let (mut sum, mut count) = (self.wish(index, is_rightwards) - offset, 1);
            while let Some(above) = blocks.pop_if(|above| above.0 / above.1 > sum / count) {
                (sum, count) = (sum + above.0, count + above.1);
            }
            blocks.push((sum, count));
        }
        let shifts = blocks.into_iter().flat_map(|(sum, count)| (0..count).map(move |_| sum / count));
        for ((index, offset), shift) in column.iter().zip(offsets).zip(shifts) {
            self.slots[*index].y = offset + shift;
        }
    }
}
