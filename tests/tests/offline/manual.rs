//! The commands, pipelines and links in the manual and in `--help` work.

use std::path::PathBuf;

use strait_tests::{Must, Program, Sandbox, repository};

const PROGRAMS: [&str; 2] = ["consumer", "producer"];

/// The README and each page under `docs/`, with its text.
fn pages() -> Vec<(PathBuf, String)> {
    let docs = std::fs::read_dir(repository::path("docs")).must().map(|entry| entry.must().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|end| end == "md"));
    let with_text = |path: PathBuf| (path.clone(), std::fs::read_to_string(path).must());
    pages.chain([repository::path("README.md")]).map(with_text).collect()
}

fn blocks<'a>(text: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    text.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// Runs each `consumer` and `producer` command in a line of shell with `--help` added, so that it is only parsed.
/// Returns how many there were.
fn parse_commands(line: &str) -> usize {
    let line = line.split(" #").next().unwrap_or_default();
    let commands = line.split(['|', '&']).filter_map(|command| {
        let command = command.split('>').next()?.trim();
        let (name, arguments) = command.split_once(' ')?;
        let name = PROGRAMS.into_iter().find(|program| *program == name)?;
        let mut program = Program::built(name).must();
        for (index, part) in arguments.split('\'').enumerate() {
            let is_quoted = index % 2 == 1;
            program = if is_quoted { program.arg(part) } else { program.args(part) };
        }
        Some(program.arg("--help").succeed())
    });
    commands.count()
}

/// The subcommand `words` of `program` and all subcommands below it, each with its help.
fn helps(program: &str, words: &str) -> Vec<(String, String)> {
    let help = Program::built(program).must().args(words).arg("--help").succeed().stdout.clone();
    let listed =
        help.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty());
    let names = listed.filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    let mut all: Vec<_> = names
        .filter(|name| !["", "help"].contains(name))
        .flat_map(|name| helps(program, &format!("{words} {name}")))
        .collect();
    all.push((format!("{program}{words}"), help));
    all
}

#[test]
fn every_command_has_examples_that_it_accepts_and_no_colour_in_a_pipe() {
    let all: Vec<_> = PROGRAMS.into_iter().flat_map(|program| helps(program, "")).collect();
    assert!(all.iter().any(|(command, _)| command == "consumer offsets reset"));
    for (command, help) in all {
        let examples = help.split_once("Examples:\n").map_or("", |(_, examples)| examples);
        assert!(examples.contains(&command) && !help.contains('\x1b'), "{command}:\n{help}");
        for example in examples.lines().filter_map(|line| line.strip_prefix("  ")?.split("  ").next()) {
            assert!(parse_commands(example) > 0 || PROGRAMS.contains(&example), "{command}: {example}");
        }
    }
}

#[test]
fn both_programs_give_their_version_and_complete_in_bash() {
    for (name, typed, completed) in
        [("consumer", "dead", "dead-letters"), ("producer", "--sce", "--scenario")]
    {
        let program = || Program::built(name).must();
        assert_eq!(
            program().arg("--version").succeed().stdout,
            format!("{name} {}\n", env!("CARGO_PKG_VERSION"))
        );
        // A pipeline that is broken must not break every new shell.
        let script =
            program().args("completions bash").env("STRAIT_PIPELINE", "absent.toml").succeed().stdout.clone();
        let press_tab = format!("COMP_WORDS=({name} {typed}) COMP_CWORD=1; _{name} {name} {typed} {name}");
        let shell = Program::new("bash").stdin(format!("{script}\n{press_tab}\necho \"${{COMPREPLY[@]}}\""));
        assert_eq!(shell.succeed().stdout.trim(), completed);
    }
}

#[test]
fn every_command_line_shown_is_accepted() {
    let lines =
        |(_, text): &(PathBuf, String)| blocks(text, "sh").flat_map(str::lines).map(parse_commands).sum();
    let parsed: usize = pages().iter().map::<usize, _>(lines).sum();
    assert!(parsed >= 40, "only {parsed} command lines were found");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let kept = heading.trim_start_matches('#').trim().replace(' ', "-").to_lowercase();
        kept.replace(|letter: char| !letter.is_alphanumeric() && !"-_".contains(letter), "")
    };
    let mut linked = Vec::new();
    for (page, text) in pages() {
        let links = text.split("](").skip(1).filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.contains("://")) {
            let (file, wanted) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            assert!(target.exists(), "{}: {link}", page.display());
            let is_there =
                |text: String| text.lines().any(|line| line.starts_with('#') && anchor(line) == wanted);
            assert!(
                wanted.is_empty() || is_there(std::fs::read_to_string(&target).must()),
                "{}: {link}",
                page.display()
            );
            if page.ends_with("README.md") {
                linked.push(target);
            }
        }
    }
    for (page, _) in pages().iter().filter(|(page, _)| !page.ends_with("README.md")) {
        assert!(linked.contains(page), "the README does not list {}", page.display());
    }
}

/// Scenarios, and settings that need certificates, are loaded by the tests of their subjects.
#[test]
fn every_pipeline_shown_is_valid() {
    let sandbox = Sandbox::offline();
    let mut checked = 0;
    sandbox.file("migrations/001_nothing.cql", "");
    for (page, text) in pages() {
        if ["scenarios.md", "security.md", "formats.md"].iter().any(|name| page.ends_with(name)) {
            continue;
        }
        for block in blocks(&text, "toml") {
            if block.starts_with("name") {
                sandbox.file("pipeline.toml", block);
            } else if block.contains("[[route]]") {
                sandbox.pipeline(block);
            } else {
                sandbox.route("any", block);
            }
            sandbox.consumer("check --offline").succeed();
            checked += 1;
        }
    }
    assert!(checked >= 9, "only {checked} pipelines were found");
}
