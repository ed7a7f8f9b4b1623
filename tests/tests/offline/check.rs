//! `consumer check --offline`.

use strait_tests::Sandbox;

#[test]
fn an_offline_check_needs_no_server() {
    let sandbox = Sandbox::offline();

    let offline = || sandbox.consumer("check --offline");
    offline().without_env("STRAIT_PIPELINE").succeed();
    sandbox.route("no_such_table", "");
    offline().succeed();

    for (options, hint) in [
        ("feilds = 'value.data'", "fields"),
        ("action = 'remove'", "delete"),
        ("ttl = '30 parsecs'", "ttl"),
        ("columns = { id = 'valeu.id' }", "value"),
        ("columns = { id = 'item.id' }", "each"),
        ("columns = { id = { from = 'value.id', sprad = 4 } }", "spread"),
        ("when = {", "not valid TOML"),
    ] {
        sandbox.route("items", options);
        offline().run().exited(2).says(&["pipeline.toml:6", hint]);
    }
}
