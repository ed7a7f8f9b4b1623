//! French. A deed begins with a participle, to follow "j'ai".

use std::sync::LazyLock;

use super::{Language, Subject, phrases};

pub(super) static LANGUAGE: LazyLock<Language> = LazyLock::new(|| Language {
    gap: " ",
    subjects: vec![
        Subject {
            pastime: "la cuisine",
            deeds: phrases(&["réussi {un soufflé|une tarte Tatin|une brioche}", "préparé {12-60} {crêpes|madeleines|chouquettes}",
                "cuisiné pour {4-16} personnes", "rempli {3-15} pots de confiture"]),
            remarks: phrases(&["La cuisine est un champ de bataille.", "Le secret, c'est {le beurre|la patience}.", "Tout a disparu en {5-30} minutes."]),
            questions: phrases(&["Tu partages la recette ?", "Il en reste ?", "Ça se congèle ?"]),
            tags: &["cuisine", "faitmaison", "pâtisserie", "recette", "miam", "café"],
            emoji: phrases(&["🥐", "🥖", "😋"]),
        },
        Subject {
            pastime: "le vélo",
            deeds: phrases(&["roulé {20-160} km", "grimpé {2-5} cols", "longé {la Loire|le canal|la côte} à vélo"]),
            remarks: phrases(&["Vent de face, à l'aller comme au retour.", "Seulement {2-4} crevaisons.", "Mes {mollets|genoux} protestent."]),
            questions: phrases(&["Tu as la trace ?", "Quel dénivelé ?", "On y va ensemble {samedi|dimanche} ?"]),
            tags: &["vélo", "balade", "sport", "nature", "weekend", "outdoors"],
            emoji: phrases(&["🚲", "⛰️", "💪"]),
        },
        Subject {
            pastime: "la lecture",
            deeds: phrases(&["fini un {roman|polar|essai} de {200-900} pages", "emprunté {3-14} livres", "écrit {2-20} pages"]),
            remarks: phrases(&["Mon {thé|café} a refroidi deux fois.", "Je n'ai pas vu le temps passer.", "Ma pile compte encore {5-40} titres."]),
            questions: phrases(&["Tu me conseilles quoi ?", "Papier ou liseuse ?", "Et ensuite ?"]),
            tags: &["lecture", "livres", "roman", "bibliothèque", "écriture"],
            emoji: phrases(&["📚", "📖", "☕"]),
        },
    ],
    stories: phrases(&["J'ai {deed} {when}{.| !}", "{Petite victoire|Bonne nouvelle|Incroyable|Aveu} : j'ai {deed} {when}.",
        "Après {2-11} {semaines|mois} d'hésitation, j'ai {deed} {when}.", "Devinez qui a {deed} {when} ?"]),
    digressions: phrases(&["{Sinon|Au passage|À part ça}, j'ai {deed} {when}."]),
    whens: phrases(&["{aujourd'hui|hier|avant-hier}", "ce {matin|midi|soir|week-end}", "{lundi|mercredi|vendredi|samedi|dimanche} dernier",
        "il y a {2-6} jours", "{après le travail|pendant les vacances|sur un coup de tête}"]),
    closings: phrases(&["Aucun regret.", "À refaire.", "Maintenant, {la sieste|un café|repos}.", "{14-20} sur 20.", "Qui est partant ?"]),
    mentions: &["Merci @ !", "À ton tour, @.", "C'est la faute de @."],
    edit_mark: "\nMise à jour : ",
    afterthoughts: phrases(&["coquille corrigée.", "merci pour vos {conseils|messages} !", "les photos arrivent."]),
    replies: phrases(&["{Bravo|Chapeau|Génial|Magnifique|Félicitations}{.| !}", "Ça {donne envie|fait rêver|fait plaisir}.", "Quelle {énergie|bonne idée} !"]),
    asides: phrases(&["Moi aussi, j'ai {deed} {when}.", "Demande à {mon frère|ma voisine|mes collègues} : j'ai {deed} {when}.", "J'y pense depuis {2-30} {jours|semaines|mois}."]),
    bios: phrases(&["{Infirmière|Libraire|Étudiant|Architecte|Menuisier|Prof}. {Ici pour|Je vis pour|Ma passion :} {pastime}.", "J'aime {pastime} depuis {1998-2022}."]),
});
