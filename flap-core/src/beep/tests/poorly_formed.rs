//! RFC 3080 section 2.2.1, rule by rule, and RFC 3081's rules for SEQ.

use super::*;

#[track_caller]
fn assert_ends(peer: &mut Scripted, cause: &str) {
    let error = peer.failure().to_string();
    assert!(error.contains(cause), "expected {cause:?}, got {error:?}");
    assert_eq!(text(&mut peer.session), "", "there is no response");
}

#[test]
fn bad_syntax_ends_the_session() {
    let long = format!("MSG 1 0 . 0 {}", "0".repeat(80));
    for (input, cause) in [
        ("GET / HTTP/1.1\r\n", "keyword"),
        ("msg 1 0 . 0 0\r\nEND\r\n", "keyword"),
        ("MSG 1 0 . 0\r\n", "parameter"),
        ("MSG 1 0 . 0 0 0\r\n", "parameter"),
        ("MSG 1  0 . 0 0\r\n", "parameter"),
        ("MSG 1 0 + 0 0\r\n", "parameter"),
        ("MSG 1 -1 . 0 0\r\n", "parameter"),
        ("MSG 1 +1 . 0 0\r\n", "parameter"),
        ("MSG 1 2147483648 . 0 0\r\n", "parameter"),
        ("MSG 1 0 . 4294967296 0\r\n", "parameter"),
        ("MSG 1 0 . 0 2147483648\r\n", "parameter"),
        ("ANS 1 0 . 0 0 \r\n", "parameter"),
        (&long, "parameter"),
        ("MSG 1 0 . 0 0\n", "CRLF"),
        ("MSG 5 0 . 0 0\r\n", "does not exist"),
        ("MSG 1 0 . 1 0\r\n", "sequence number"),
        ("MSG 1 0 . 0 262145\r\n", "window"),
        ("MSG 1 0 . 0 1\r\nxx", "END"),
        ("MSG 1 0 . 0 0\r\nEND\n", "END"),
        ("SEQ 5 0 4096\r\n", "does not exist"),
        ("SEQ 1 1 4096\r\n", "unsent"),
        ("SEQ 1 0 2147483648\r\n", "parameter"),
        ("SEQ 1 0\r\n", "parameter"),
    ] {
        let mut peer = Scripted::new(Limits::default());
        peer.session.handle_input(input.as_bytes());
        assert_ends(&mut peer, cause);
    }
}

#[test]
fn frames_out_of_place_end_the_session() {
    let cases: [(&[&str], &str); 15] = [
        (&["MSG 1 3 .", "MSG 1 3 ."], "reuses"),
        (&["RPY 1 0 .", "RPY 1 0 ."], "oldest"),
        (&["RPY 1 9 ."], "oldest"),
        (&["RPY 1 1 ."], "oldest"),
        (&["NUL 1 0 .", "ANS 1 0 . 0"], "oldest"),
        (&["RPY 1 0 *", "ERR 1 0 ."], "keyword changes"),
        (&["MSG 1 0 *", "RPY 1 0 ."], "keyword changes"),
        (&["ANS 1 0 . 0", "RPY 1 0 ."], "keyword changes"),
        (&["ANS 1 0 . 0", "ERR 1 0 ."], "keyword changes"),
        (&["RPY 1 0 *", "NUL 1 0 ."], "keyword changes"),
        (&["ANS 1 0 * 0", "ANS 1 0 . 1", "NUL 1 0 ."], "before the end of an answer"),
        (&["MSG 1 3 *", "MSG 1 4 ."], "interrupts"),
        (&["NUL 1 0 *"], "NUL is continued"),
        (&["RPY 0 0 ."], "oldest"),
        (&["MSG 1 3 .", "RPY 1 3 ."], "oldest"),
    ];
    for (frames, cause) in cases {
        let mut peer = Scripted::new(Limits::default());
        peer.ask();
        peer.ask();
        frames.iter().for_each(|head| peer.frame(head, ""));
        assert_ends(&mut peer, cause);
    }
}

#[test]
fn nul_has_no_payload() {
    let mut peer = Scripted::new(Limits::default());
    peer.ask();
    peer.frame("NUL 1 0 .", "x");
    assert_ends(&mut peer, "has a payload");
}

#[test]
fn a_number_is_free_once_its_reply_is_sent_and_not_before() {
    let mut peer = Scripted::new(Limits::default());
    for sent in [true, false] {
        peer.frame("MSG 1 3 .", "");
        assert_eq!(events(&mut peer.session).len(), 1);
        peer.session.reply(1, Reply::Positive(vec![])).unwrap();
        if sent {
            output(&mut peer.session);
        }
    }
    peer.frame("MSG 1 3 .", "");
    assert_ends(&mut peer, "reuses");
}

#[test]
fn a_reply_to_a_message_that_is_not_all_sent_ends_the_session() {
    for (flush, cause) in [(false, "oldest"), (true, "only ERR")] {
        let mut peer = Scripted::new(Limits::default());
        peer.session.send(1, vec![0; 5000]).unwrap();
        if flush {
            output(&mut peer.session);
        }
        peer.frame("RPY 1 0 .", "");
        assert_ends(&mut peer, cause);
    }
}

#[test]
fn seq_may_not_go_backwards() {
    let mut peer = Scripted::new(Limits::default());
    peer.ask();
    peer.session.handle_input(b"SEQ 1 1 4096\r\nSEQ 1 0 4096\r\n");
    assert_ends(&mut peer, "backwards");
}

#[test]
fn a_session_needs_a_good_greeting() {
    for (input, cause) in [
        ("MSG 0 1 . 0 0\r\nEND\r\n", "before the greeting"),
        ("RPY 0 0 . 0 7\r\n\r\n<ok/>END\r\n", "expected <greeting>"),
        ("NUL 0 0 . 0 0\r\nEND\r\n", "expected RPY or ERR"),
        ("ERR 0 0 . 0 21\r\n\r\n<error code='421'/>END\r\n", "not available: error 421"),
    ] {
        let session = Session::new(Role::Initiator, &[], Limits::default());
        let mut peer = Scripted { session, seqno: [0; 2] };
        peer.session.handle_input(input.as_bytes());
        assert_ends(&mut peer, cause);
    }
}

#[test]
fn floods_that_take_no_window_hit_a_limit() {
    let mut peer = Scripted::new(Limits { unanswered: 100, ..Limits::default() });
    (0..101).for_each(|msgno| peer.frame(&format!("MSG 1 {msgno} ."), ""));
    assert_ends(&mut peer, "unanswered");

    let mut peer = Scripted::new(Limits::default());
    peer.ask();
    (0..65).for_each(|ansno| peer.frame(&format!("ANS 1 0 * {ansno}"), ""));
    assert_ends(&mut peer, "interleaved");
}
