use bcube_consensus::{Block, Decision, Outcome, Params, Protocol};
use bcube_disk::{Folder, MemoryFolder};
use tempfile::{TempDir, tempdir};

use super::*;

fn open(directory: &TempDir) -> Result<Journal, NodeError> {
    let path = directory.path().join("journal.redb");
    match path.exists() {
        true => Journal::open(&path, Hash([1; 32]), |builder| builder.open(&path)),
        false => Journal::create(&path, Hash([1; 32]), |builder| builder.create(&path)),
    }
}

fn block(byte: u8) -> Block {
    Block::new(&Params::new(Protocol::Express, 1, 4, 5, 100).unwrap(), &[byte; 50], [byte; 32]).unwrap()
}

fn run(slots: Range<u64>, block_byte: Option<u8>) -> (Range<Slot>, Choice) {
    (
        Slot(slots.start)..Slot(slots.end),
        block_byte.map_or(Choice::Skip, |byte| Choice::Block(block(byte).root())),
    )
}

fn all_of(journal: &Journal) -> Vec<(Range<Slot>, Choice)> {
    journal.results(Slot(0)..Slot::NEVER, usize::MAX).unwrap()
}

/// An adopted block, a run of skips, a gap, and a block that was witnessed.
fn filled(directory: &TempDir) -> Journal {
    let outcome = Outcome::Block(block(2));
    let decision = Decision { slot: Slot(12), outcome, path: bcube_consensus::Path::Early, rounds: 7 };
    let adopted = [run(0..1, Some(1)), run(1..10, None)].map(|(slots, choice)| Write::Adopted(slots, choice));
    let writes = [Write::Decided(decision), Write::Block(Slot(0), block(1))].into_iter().chain(adopted);
    open(directory).unwrap().write(&Vec::from_iter(writes), Slot(0)).unwrap();
    open(directory).unwrap()
}

#[test]
fn results_survive_a_restart_and_are_cut_to_what_was_asked() {
    let directory = tempdir().unwrap();
    let journal = filled(&directory);
    assert_eq!(all_of(&journal), [run(0..1, Some(1)), run(1..10, None), run(12..13, Some(2))]);
    assert_eq!(journal.results(Slot(4)..Slot(6), 9).unwrap(), [run(4..6, None)]);
    assert_eq!(journal.results(Slot(10)..Slot(20), 1).unwrap(), [run(12..13, Some(2))]);
    assert_eq!(journal.results(Slot(1)..Slot(20), 1).unwrap(), [run(1..10, None)]);
    assert_eq!(journal.results(Slot(6)..Slot(4), 9).unwrap(), []);
    let expected = BlockData { slot: Slot(12), seal: [2; 32], payload: vec![2; 50] };
    assert_eq!(journal.block(Slot(12)).unwrap(), Some(expected));
}

#[test]
fn entries_go_once_they_are_executed() {
    let directory = tempdir().unwrap();
    let journal = filled(&directory);
    journal.write(&[Write::Memo(vec![7])], Slot(5)).unwrap();
    assert_eq!(all_of(&journal), [run(1..10, None), run(12..13, Some(2))]);
    assert_eq!((journal.block(Slot(0)).unwrap(), journal.sync_state().unwrap()), (None, Some(vec![7])));
}

#[test]
fn forgetting_keeps_exactly_the_earlier_slots() {
    let directory = tempdir().unwrap();
    let journal = filled(&directory);
    journal.forget_from(Slot(5)).unwrap();
    assert_eq!(all_of(&journal), [run(0..1, Some(1)), run(1..5, None)]);
    assert!(journal.block(Slot(0)).unwrap().is_some() && journal.block(Slot(12)).unwrap().is_none());
}

#[test]
fn result_without_its_data_is_refused_with_its_whole_batch() {
    let directory = tempdir().unwrap();
    let journal = open(&directory).unwrap();
    let (slots, choice) = run(3..4, Some(1));
    let writes = vec![Write::Block(Slot(3), block(2)), Write::Adopted(slots, choice)];
    assert!(journal.write(&writes, Slot(0)).unwrap_err().to_string().contains("lacks the block of slot 3"));
    assert_eq!(journal.block(Slot(3)).unwrap(), None);
}

#[test]
fn unknown_version_is_refused_by_name() {
    let directory = tempdir().unwrap();
    open(&directory).unwrap().commit(|write| Ok(write.open_table(FORMAT)?.insert((), 9).map(drop)?)).unwrap();
    assert!(open(&directory).err().unwrap().to_string().contains("version is 9"));
}

#[test]
fn a_database_that_lost_its_unflushed_commits_gets_them_from_the_log_once() {
    let (first, crashed, log) =
        (tempdir().unwrap(), tempdir().unwrap(), MemoryFolder::default().create("log").unwrap());
    let journal = open(&first).unwrap().with_log(log.clone()).unwrap();
    journal.write(&[Write::Adopted(Slot(0)..Slot(5), Choice::Skip), Write::Memo(vec![7])], Slot(0)).unwrap();
    std::fs::copy(first.path().join("journal.redb"), crashed.path().join("journal.redb")).unwrap();
    assert_eq!(all_of(&open(&crashed).unwrap()), []);
    let entry = bcube_disk::read_at(&log, 0, log.len().unwrap() as usize).unwrap();
    let journal = open(&crashed).unwrap().with_log(log.clone()).unwrap();
    assert_eq!((all_of(&journal), journal.sync_state().unwrap()), (vec![run(0..5, None)], Some(vec![7])));

    journal.write(&[], Slot(5)).and_then(|()| journal.commit(|_| Ok(()))).unwrap();
    drop(journal);
    bcube_disk::write_at(&log, 0, &entry).unwrap();
    assert_eq!(all_of(&open(&crashed).unwrap().with_log(log).unwrap()), []);
}
