//! Parses the command line, and runs the command that it names.

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, CommandFactory, FromArgMatches};
use strait_shared::completions::CompletionsArgs;
use strait_shared::exit::Failure;
use strait_shared::logging::LogArgs;
use strait_shared::shutdown::Shutdown;

use crate::output::KafkaOptions;
use crate::seed::{self, SeedArgs};
use crate::send::{self, SendArgs};
use crate::stream::{self, StreamArgs};

const EXAMPLES: &str = "\
Examples:
  producer --rate 10000                    stream until stopped
  producer --stdout --count 5 --seed 1     look at five events
  producer --scenario launch-day.toml      shape the traffic with a file
  producer seed                            send a known data set
  producer send orders.jsonl --topic orders --key id";

const COMPLETIONS_EXAMPLES: &str = "\
Examples:
  producer completions bash > ~/.local/share/bash-completion/completions/producer
  producer completions fish > ~/.config/fish/completions/producer.fish";

/// Streams the events of a social network into Kafka or Redpanda
#[derive(Debug, clap::Parser)]
#[command(name = "producer", version, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    stream: StreamArgs,
    #[command(flatten)]
    kafka: KafkaOptions,
    #[command(flatten)]
    log: LogArgs,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Sends known, finite data sets
    #[command(after_help = seed::EXAMPLES)]
    Seed(SeedArgs),
    /// Sends a file of JSON or of plain lines, as it is or as Avro or Protobuf
    #[command(after_help = send::EXAMPLES)]
    Send(SendArgs),
    /// Prints a script that completes these commands in a shell
    #[command(after_help = COMPLETIONS_EXAMPLES)]
    Completions(CompletionsArgs),
}

/// Does what the process's arguments ask for.
pub fn run() -> Result<(), Failure> {
    let cli = interpret(&Cli::command().get_matches())?;
    cli.log.install();
    let shutdown = Shutdown::on_signal()?;
    match &cli.command {
        None => stream::run(&cli.stream, &cli.kafka, &shutdown),
        Some(Command::Seed(args)) => seed::run(args, &cli.kafka, &shutdown),
        Some(Command::Send(args)) => send::run(args, &cli.kafka, &shutdown),
        Some(Command::Completions(args)) => args.print(Cli::command()),
    }
}

/// Applies the rules that depend on whether a setting was typed or came from the environment.
fn interpret(matches: &ArgMatches) -> Result<Cli, Failure> {
    let mut cli = Cli::from_arg_matches(matches).map_err(Failure::usage)?;
    let Some((command, command_matches)) = matches.subcommand() else { return Ok(cli) };
    refuse_stream_flags(matches, command)?;
    if let Some(Command::Send(send)) = &mut cli.command {
        // `--records` excludes `--topic` and `--key`. If only one side was typed, it beats the other's variables.
        let typed_records = is_typed(command_matches, "records");
        let typed_topic_or_key = is_typed(command_matches, "topic") || is_typed(command_matches, "key");
        if typed_records && !typed_topic_or_key {
            send.topic = None;
            send.key = None;
        } else if typed_topic_or_key && !typed_records {
            send.records = false;
        }
    }
    Ok(cli)
}

/// Refuses a flag of the stream that was typed before a subcommand, where it would be ignored.
fn refuse_stream_flags(matches: &ArgMatches, command: &str) -> Result<(), Failure> {
    let stream = StreamArgs::augment_args(clap::Command::new("stream"));
    let Some(stray) = stream.get_arguments().find(|flag| is_typed(matches, flag.get_id().as_str())) else {
        return Ok(());
    };
    let flag = stray.get_long().unwrap_or_default();
    let has_flag = |command: &clap::Command| command.get_arguments().any(|own| own.get_long() == Some(flag));
    if Cli::command().find_subcommand(command).is_some_and(has_flag) {
        Err(Failure::Usage(format!("put --{flag} after `{command}`")))
    } else {
        Err(Failure::Usage(format!("--{flag} shapes the generated stream; leave it out of `{command}`")))
    }
}

fn is_typed(matches: &ArgMatches, id: &str) -> bool {
    matches.value_source(id) == Some(ValueSource::CommandLine)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(line: &str) -> Result<Cli, String> {
        let matches =
            Cli::command().try_get_matches_from(line.split(' ')).map_err(|error| error.to_string())?;
        interpret(&matches).map_err(|failure| failure.to_string())
    }

    #[test]
    fn every_flag_has_its_environment_variable() {
        let command = Cli::command();
        for flag in command.get_subcommands().chain([&command]).flat_map(clap::Command::get_arguments) {
            let expected =
                flag.get_long().map(|long| format!("STRAIT_{}", long.to_uppercase().replace('-', "_")));
            assert_eq!(flag.get_env().and_then(|name| name.to_str()), expected.as_deref());
        }
    }

    #[test]
    fn connection_flags_go_on_either_side_of_send_and_stream_flags_on_neither() {
        assert!(parse("producer --brokers b:1 send - --records --compression lz4").is_ok());
        assert!(parse("producer --rate 5 send - --records").unwrap_err().starts_with("--rate shapes"));
    }

    #[test]
    fn invalid_values_are_refused_with_advice() {
        let cases = [
            ("producer --rate -1", "0 for as fast as possible"),
            ("producer --rate NaN", "0 for as fast as possible"),
            ("producer --duration 60", "60s"),
            ("producer --start-time 01/02/2025", "2025-03-09T10:15:30Z"),
            ("producer --start-time 1969-01-01", "1970"),
            ("producer --stdout seed", "put --stdout after `seed`"),
            ("producer --count 5 seed", "leave it out of `seed`"),
            ("producer seed dmeo", "demo"),
            ("producer --partitions 0", "1.."),
            ("producer --topic-prefix a/", "cannot name a topic"),
        ];
        for (line, advice) in cases {
            assert!(parse(line).unwrap_err().contains(advice), "{line}");
        }
    }
}
