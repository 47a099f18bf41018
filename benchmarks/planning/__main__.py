from benchmarks.planning.run import main

if __name__ == "__main__":
    main()
