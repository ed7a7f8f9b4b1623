//! The command line. A flag beats its environment variable, and that beats the pipeline file.

mod commands;
mod pipeline_args;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser};
use commands::{
    CheckArgs, DeadLetterArgs, InitArgs, MigrateArgs, OffsetsArgs, PreviewArgs, ReadArgs, Report, RunArgs,
    VerifyArgs, examples, switch,
};
use pipeline_args::PipelineArgs;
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
    /// Reports every error of the pipeline: in the file, then against the live servers
    #[command(after_help = examples::CHECK)]
    Check(CheckArgs),
    /// Shows the rows that records would become, or why not. Writes nothing
    #[command(after_help = examples::PREVIEW)]
    Preview(PreviewArgs),
    /// Compares the tables with the log, and exits 1 if they differ. Writes nothing
    #[command(after_help = examples::VERIFY)]
    Verify(VerifyArgs),
    /// Shows a table's rows, across its time buckets and spreads, with its sums added up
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
    /// Prints a script that completes these commands in a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions(CompletionsArgs),
}

/// Does what the process's arguments ask for.
pub fn main() -> Result<(), Failure> {
    // Started by librdkafka, OpenSSL would free its state at exit, under threads that may still be logging in.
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
    let report = Report::new(cli.json);
    let outcome = runtime.block_on(async {
        match command {
            Command::Check(args) => {
                commands::check(&pipeline, errors, &args, report.regardless_of_reader()).await
            }
            _ if !errors.list().is_empty() => errors.into_result(),
            Command::Run(args) => commands::run(pipeline, &args).await,
            Command::Init(args) => {
                commands::init(&pipeline, file.as_deref(), &args, report.regardless_of_reader()).await
            }
            Command::Preview(args) => commands::preview(&pipeline, &args, report).await,
            Command::Verify(args) => commands::verify(&pipeline, &args, report.regardless_of_reader()).await,
            Command::Read(args) => commands::read(&pipeline, &args, report).await,
            Command::Offsets(args) => {
                commands::offsets(&pipeline, &args, report.regardless_of_reader()).await
            }
            Command::DeadLetters(args) => commands::dead_letters(&pipeline, &args, report).await,
            Command::Migrate(args) => {
                commands::migrate(&pipeline, &args, report.regardless_of_reader()).await
            }
            Command::Completions(_) => unreachable!("it needs no pipeline, and has returned"),
        }
    });
    // A call to a broker that is down may still be blocking a thread.
    runtime.shutdown_background();
    outcome
}

/// Typed before a command's name, a flag of `run` would be ignored, or beaten by its variable.
fn interpret(matches: &ArgMatches) -> Result<Cli, Failure> {
    let mut cli = Cli::from_arg_matches(matches).map_err(Failure::usage)?;
    let is_typed = |id| matches.value_source(id) == Some(ValueSource::CommandLine);
    match (&mut cli.command, is_typed("listen"), is_typed("until_caught_up")) {
        (None, ..) | (_, false, false) => {}
        (Some(Command::Run(args)), has_listen, until_caught_up) => {
            args.listen = if has_listen { cli.run.listen } else { args.listen };
            args.until_caught_up |= until_caught_up;
        }
        (Some(_), ..) => {
            return Err(Failure::usage("--listen and --until-caught-up belong to `run`; leave them out"));
        }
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
    fn the_flags_of_run_count_before_its_name_and_go_with_no_other_command() {
        let command = parse("consumer --listen 127.0.0.1:7 --until-caught-up run").unwrap().command;
        let Some(Command::Run(RunArgs { listen, until_caught_up })) = command else { panic!("{command:?}") };
        assert_eq!((listen.map(|address| address.port()), until_caught_up), (Some(7), true));
        assert!(parse("consumer --until-caught-up verify").is_none());
    }

    #[test]
    fn a_prefix_that_no_topic_can_have_is_refused() {
        let is_taken = |prefix| parse(&format!("consumer --topic-prefix={prefix}")).is_some();
        assert_eq!(["eu.", "", "eu/"].map(is_taken), [true, true, false]);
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
