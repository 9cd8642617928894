//! The main job: assign a ticket, get its permissions, lose them when it ends.
