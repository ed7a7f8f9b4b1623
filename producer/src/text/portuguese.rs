//! Brazilian Portuguese. A deed is in the first person, past tense.

use std::sync::LazyLock;

use super::{Language, Subject, phrases};

pub(super) static LANGUAGE: LazyLock<Language> = LazyLock::new(|| Language {
    gap: " ",
    subjects: vec![
        Subject {
            pastime: "comida caseira",
            deeds: phrases(&["fiz {20-90} {pães de queijo|brigadeiros|coxinhas}", "preparei {feijoada|moqueca|churrasco} para {4-20} pessoas",
                "assei um bolo de {fubá|cenoura|milho}"]),
            remarks: phrases(&["A pia ficou lotada.", "Acabou tudo em {5-30} minutos.", "A receita é da minha {avó|tia|mãe}."]),
            questions: phrases(&["Passa a receita?", "Sobrou um pouco?", "Dá para congelar?"]),
            tags: &["comida", "receita", "feitoemcasa", "almoço", "café", "delícia"],
            emoji: phrases(&["🍲", "🧀", "😋"]),
        },
        Subject {
            pastime: "futebol",
            deeds: phrases(&["marquei {2-5} gols na pelada", "defendi {2-4} pênaltis", "viajei {50-900} km para ver meu time"]),
            remarks: phrases(&["Fiquei sem voz.", "O {joelho|tornozelo} está reclamando.", "Teve emoção até os {46-55} do segundo tempo."]),
            questions: phrases(&["Quanto foi o jogo?", "Tem vaga no time?", "Alguém filmou?"]),
            tags: &["futebol", "pelada", "golaço", "torcida", "domingo"],
            emoji: phrases(&["⚽", "🥅", "🏆"]),
        },
        Subject {
            pastime: "música",
            deeds: phrases(&["aprendi {2-12} músicas no {violão|cavaquinho|teclado}", "toquei numa roda de {samba|choro}", "achei um vinil de {1962-1989}"]),
            remarks: phrases(&["Os vizinhos são muito pacientes.", "Só errei {2-9} acordes.", "O refrão não sai da cabeça."]),
            questions: phrases(&["Tem gravação?", "Quando é o próximo show?", "Aceita pedidos?"]),
            tags: &["música", "samba", "violão", "vinil", "aovivo"],
            emoji: phrases(&["🎸", "🎶", "🥁"]),
        },
    ],
    stories: phrases(&["Eu {deed} {when}{.|!}", "{Gente|Pequena vitória|Boa notícia|Acreditem}: {deed} {when}.",
        "Depois de {2-11} {semanas|meses} enrolando, {deed} {when}.", "{Finalmente|Do nada|Pela primeira vez} {deed} {when}."]),
    digressions: phrases(&["{Além disso|Aliás|Mudando de assunto}, {deed} {when}."]),
    whens: phrases(&["{hoje|ontem|anteontem}", "{hoje|ontem} {cedo|à tarde|à noite}", "{na segunda|na quarta|na sexta|no sábado|no domingo}",
        "há {2-6} dias", "{depois do trabalho|nas férias|no feriado}"]),
    closings: phrases(&["Valeu a pena.", "Faria tudo de novo.", "Agora, {um cochilo|um cafezinho|rede}.", "Nota {7-10}.", "Quem topa a próxima?"]),
    mentions: &["Valeu, @!", "Sua vez, @.", "Culpa de @."],
    edit_mark: "\nEditado: ",
    afterthoughts: phrases(&["corrigi um erro.", "valeu pelas {dicas|mensagens}!", "fotos em breve."]),
    replies: phrases(&["{Parabéns|Arrasou|Sensacional|Demais|Adorei}{.|!}", "Que {inveja|orgulho|maravilha}!", "Ganhei {o dia|a semana}."]),
    asides: phrases(&["Eu também {deed} {when}.", "Lembrei de quando {deed}, em {2005-2022}.", "Quero tentar há {2-30} {dias|semanas|meses}."]),
    bios: phrases(&["{Professora|Enfermeiro|Estudante|Dentista|Designer|Motorista}. {Aqui por|Só falo de|Não vivo sem} {pastime}.", "Fã de {pastime} desde {1998-2022}."]),
});
