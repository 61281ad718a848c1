from meiclient.cli.main import main

main(prog_name="meiclient")
