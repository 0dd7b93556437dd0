from gridparley.app.cli import main

main()
