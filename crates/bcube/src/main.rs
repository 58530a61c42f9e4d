fn main() -> std::process::ExitCode {
    bcube::run()
}
