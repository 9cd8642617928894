//! What a newcomer and an operator use: the command line, the API's description, metrics, logs and the Compose file.

mod bpmn;
mod commands;
mod compose;
mod description;
mod monitoring;
mod policy_diff;
mod policy_files;
mod shell;
