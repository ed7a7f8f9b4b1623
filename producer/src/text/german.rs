//! German. A deed ends in a participle, to follow "habe".

use std::sync::LazyLock;

use super::{Language, Subject, phrases};

pub(super) static LANGUAGE: LazyLock<Language> = LazyLock::new(|| Language {
    gap: " ",
    subjects: vec![
        Subject {
            pastime: "Kochen",
            deeds: phrases(&["{2-6} {Roggenbrote|Apfelkuchen|Hefezöpfe} gebacken", "{12-60} {Maultaschen|Knödel} gemacht",
                "für {4-16} Leute gekocht", "{3-15} Gläser {Marmelade|Apfelmus} eingekocht"]),
            remarks: phrases(&["Die Küche sieht schlimm aus.", "Nächstes Mal weniger {Salz|Zucker}.", "Nach {5-30} Minuten war alles weg."]),
            questions: phrases(&["Verrätst du das Rezept?", "Ist noch etwas übrig?", "Geht das auch {vegan|ohne Ofen}?"]),
            tags: &["kochen", "backen", "selbstgemacht", "lecker", "rezept", "frühstück"],
            emoji: phrases(&["🥨", "🍞", "😋"]),
        },
        Subject {
            pastime: "Wandern",
            deeds: phrases(&["{8-35} Kilometer geschafft", "{400-1800} Höhenmeter gesammelt", "einen neuen Weg {im Harz|im Allgäu|in der Eifel} entdeckt"]),
            remarks: phrases(&["Der Muskelkater lässt grüßen.", "Oben gab es nur {Nebel|Wind|Kühe}.", "Die Aussicht war jede Blase wert."]),
            questions: phrases(&["Wo genau war das?", "Geht das mit {Kindern|Hund}?", "Wie lange warst du unterwegs?"]),
            tags: &["wandern", "draußen", "berge", "natur", "wochenende", "outdoors"],
            emoji: phrases(&["🥾", "⛰️", "🌲"]),
        },
        Subject {
            pastime: "Programmieren",
            deeds: phrases(&["{100-3000} Zeilen gelöscht", "{2-19} Fehler behoben", "{die Datenbank|den Server|den Parser} umgebaut"]),
            remarks: phrases(&["Es war {ein Tippfehler|die Zeitzone|der Cache}.", "Alle {40-900} Tests sind grün.", "Niemand hat etwas gemerkt."]),
            questions: phrases(&["Ist der Code öffentlich?", "Schreibst du darüber?", "Läuft es noch?"]),
            tags: &["programmieren", "rust", "opensource", "technik", "feierabend"],
            emoji: phrases(&["💻", "🐛", "🚀"]),
        },
    ],
    stories: phrases(&["Ich habe {when} {deed}{.|!}", "{Endlich|Kaum zu glauben|Kleiner Erfolg|Kurzes Update}: Ich habe {when} {deed}.",
        "Nach {2-11} {Wochen|Monaten} voller Ausreden habe ich {when} {deed}.", "Ratet mal, wer {when} {deed} hat."]),
    digressions: phrases(&["{Außerdem|Nebenbei|Übrigens} habe ich {when} {deed}."]),
    whens: phrases(&["{heute|gestern|vorgestern}", "{heute|gestern} {früh|Mittag|Abend}", "am {Montag|Mittwoch|Freitag|Samstag|Sonntag}",
        "vor {2-6} Tagen", "{nach der Arbeit|im Urlaub|vor dem Frühstück}"]),
    closings: phrases(&["Hat sich gelohnt.", "Gerne wieder.", "Jetzt erst mal {Kaffee|Sofa|Pause}.", "{7-10} von 10 Punkten.", "Wer macht mit?"]),
    mentions: &["Danke, @!", "Du bist dran, @.", "Die Idee kam von @."],
    edit_mark: "\nNachtrag: ",
    afterthoughts: phrases(&["Tippfehler korrigiert.", "Danke für die {Tipps|Nachrichten}!", "Fotos folgen."]),
    replies: phrases(&["{Stark|Klasse|Respekt|Glückwunsch|Wahnsinn}{.|!}", "Das klingt {toll|anstrengend|großartig}.", "Da werde ich {neidisch|neugierig}."]),
    asides: phrases(&["Ich habe {when} auch {deed}.", "Frag {meinen Bruder|meine Nachbarin|die Kollegen}: Ich habe {when} {deed}.", "Das nehme ich mir seit {2-30} {Tagen|Wochen|Monaten} vor."]),
    bios: phrases(&["{Lehrerin|Tischler|Studentin|Pfleger|Ärztin|Buchhändler}. {Am liebsten|Hier wegen|Nach Feierabend}: {pastime}.", "{pastime} seit {1998-2022}."]),
});
