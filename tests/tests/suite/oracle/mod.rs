//! The broker against a naive evaluator.
