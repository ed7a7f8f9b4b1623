//! Parses the command line and runs the command. A flag overrides its environment variable, and both override the
//! pipeline file.

mod commands;
mod pipeline_args;

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};
use commands::{
    CheckArgs, DeadLetterArgs, InitArgs, MigrateArgs, OffsetsArgs, PreviewArgs, ReadArgs, Report, RunArgs,
    VerifyArgs, examples, switch,
};
use pipeline_args::PipelineArgs;
use strait_pipeline::config::{ConfigErrors, Pipeline};
use strait_shared::completions::CompletionsArgs;
use strait_shared::exit::Failure;
use strait_shared::logging::LogArgs;

/// Moves records from Kafka or Redpanda into ScyllaDB
#[derive(Debug, Parser)]
#[command(name = "consumer", version, after_help = examples::CONSUMER)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    run: RunArgs,
    /// Print results as one JSON object a line
    #[arg(long, env = "STRAIT_JSON", global = true, value_parser = switch())]
    json: bool,
    #[command(flatten)]
    pipeline: PipelineArgs,
    #[command(flatten)]
    log: LogArgs,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Applies pending migrations, then writes the topics into the tables (the default)
    #[command(after_help = examples::RUN)]
    Run(RunArgs),
    /// Samples a topic, and writes a pipeline file and a first migration for it
    #[command(after_help = examples::INIT)]
    Init(InitArgs),
    /// Lists every error in the pipeline file, then checks the file against the servers
    #[command(after_help = examples::CHECK)]
    Check(CheckArgs),
    /// Shows the rows that records would become, or why they would be rejected. Writes nothing
    #[command(after_help = examples::PREVIEW)]
    Preview(PreviewArgs),
    /// Compares the tables with the Kafka log, and exits 1 if they differ. Writes nothing
    #[command(after_help = examples::VERIFY)]
    Verify(VerifyArgs),
    /// Prints a table's rows. Merges time buckets and shards, and adds up sums
    #[command(after_help = examples::READ)]
    Read(ReadArgs),
    /// Shows each partition's checkpoint and lag, or moves the checkpoints
    #[command(after_help = examples::OFFSETS)]
    Offsets(OffsetsArgs),
    /// Lists, replays or purges the records that could not be written
    #[command(after_help = examples::DEAD_LETTERS)]
    DeadLetters(DeadLetterArgs),
    /// Applies pending migrations, lists them, or writes the next one
    #[command(after_help = examples::MIGRATE)]
    Migrate(MigrateArgs),
    /// Prints a completion script for a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions(CompletionsArgs),
}

/// Runs the command that the process's arguments name.
pub fn main() -> Result<(), Failure> {
    // If librdkafka initialised OpenSSL, it would free its state at exit, while other threads may still be logging in.
    openssl::init();
    let cli = interpret(&Cli::command().get_matches())?;
    cli.log.install();
    let file = cli.pipeline.file();
    let (pipeline, errors) = match &cli.command {
        Some(Command::Init(args)) => cli.pipeline.apply_to_text(&args.blank_pipeline())?,
        Some(Command::Completions(args)) => return args.print(Cli::command()),
        _ => cli.pipeline.load()?,
    };
    let command = cli.command.unwrap_or(Command::Run(cli.run));
    let threads = if matches!(command, Command::Run(_)) { pipeline.limits.workers } else { 1 };
    let runtime = commands::runtime(threads)?;
    let outcome =
        runtime.block_on(dispatch(command, pipeline, errors, file.as_deref(), Report::new(cli.json)));
    // A call to a broker that is down may still be blocking a thread.
    runtime.shutdown_background();
    outcome
}

/// Runs `command`. `errors` are those of the pipeline file, and `file` is the value of `--pipeline`.
async fn dispatch(
    command: Command,
    pipeline: Pipeline,
    errors: ConfigErrors,
    file: Option<&Path>,
    report: Report,
) -> Result<(), Failure> {
    match command {
        // Only `check` accepts a file with errors, so that it can list them together with those that it finds.
        Command::Check(args) => {
            commands::check(&pipeline, errors, &args, report.ignoring_closed_output()).await
        }
        _ if !errors.list().is_empty() => errors.into_result(),
        Command::Run(args) => commands::run(pipeline, &args).await,
        Command::Init(args) => commands::init(&pipeline, file, &args, report.ignoring_closed_output()).await,
        Command::Preview(args) => commands::preview(&pipeline, &args, report).await,
        Command::Verify(args) => commands::verify(&pipeline, &args, report.ignoring_closed_output()).await,
        Command::Read(args) => commands::read(&pipeline, &args, report).await,
        Command::Offsets(args) => commands::offsets(&pipeline, &args, report.ignoring_closed_output()).await,
        Command::DeadLetters(args) => commands::dead_letters(&pipeline, &args, report).await,
        Command::Migrate(args) => commands::migrate(&pipeline, &args, report.ignoring_closed_output()).await,
        Command::Completions(_) => unreachable!("`main` prints completions before it loads a pipeline"),
    }
}

/// Builds the arguments, and hands `run` those of its flags that were typed before its name.
///
/// Because `run` is the default command, its flags also exist at the top level. If a command followed them, they
/// would be ignored there, or overridden by their environment variables.
fn interpret(matches: &ArgMatches) -> Result<Cli, Failure> {
    let mut cli = Cli::from_arg_matches(matches).map_err(Failure::usage)?;
    let was_typed = |id| matches.value_source(id) == Some(ValueSource::CommandLine);
    let has_listen = was_typed("listen");
    let has_until_caught_up = was_typed("until_caught_up");
    match &mut cli.command {
        Some(Command::Run(args)) => {
            if has_listen {
                args.listen = cli.run.listen;
            }
            args.until_caught_up |= has_until_caught_up;
        }
        Some(_) if has_listen || has_until_caught_up => {
            return Err(Failure::usage("--listen and --until-caught-up belong to `run`; leave them out"));
        }
        Some(_) | None => {}
    }
    Ok(cli)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Option<Cli> {
        interpret(&Cli::command().try_get_matches_from(line.split(' ')).ok()?).ok()
    }

    #[test]
    fn the_flags_of_run_may_precede_its_name_and_are_refused_with_other_commands() {
        let command = parse("consumer --listen 127.0.0.1:7 --until-caught-up run").unwrap().command;
        let Some(Command::Run(RunArgs { listen, until_caught_up })) = command else { panic!("{command:?}") };
        assert_eq!((listen.map(|address| address.port()), until_caught_up), (Some(7), true));
        assert!(parse("consumer --until-caught-up verify").is_none());
    }

    #[test]
    fn a_prefix_that_no_topic_can_have_is_refused() {
        let is_accepted = |prefix| parse(&format!("consumer --topic-prefix={prefix}")).is_some();
        assert_eq!(["eu.", "", "eu/"].map(is_accepted), [true, true, false]);
    }

    #[test]
    fn every_flag_has_a_variable_of_its_name() {
        fn check(command: &clap::Command) {
            for flag in command.get_arguments().filter(|flag| !flag.is_positional()) {
                let expected =
                    format!("STRAIT_{}", flag.get_long().unwrap().to_uppercase().replace('-', "_"));
                assert_eq!(flag.get_env().and_then(|name| name.to_str()), Some(&*expected));
            }
            command.get_subcommands().for_each(check);
        }
        check(&Cli::command());
        Cli::command().debug_assert();
    }
}
